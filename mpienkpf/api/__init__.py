"""The analysis as a Python call, on arrays or on an xarray Dataset."""
