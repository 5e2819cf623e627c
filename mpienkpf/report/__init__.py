"""One self-contained page on one or many analyses."""
