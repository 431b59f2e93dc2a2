"""NetCDF files, through xarray. A variable of two dimensions is a table, and of three a stack."""

SUFFIX = ".nc"
