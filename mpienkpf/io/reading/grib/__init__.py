"""GRIB files as arrays, through cfgrib and ecCodes. Importing any module here needs the extra `grib`."""
