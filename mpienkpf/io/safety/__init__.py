"""Keeps files whole: atomic names, locks and seals."""
