"""Writes one HDF5 file from all ranks."""
