"""The kernels as compiled with a check on every access to memory, if the build was asked for that."""
