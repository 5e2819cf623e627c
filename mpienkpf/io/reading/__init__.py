"""Opens files of arrays, and gives every format one face."""
