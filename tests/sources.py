"""One small table, and the ways to write it in each format."""

import warnings

import netCDF4
import numpy as np
import xarray as xr

from tv2dpath._cli.main import main

VALUES = np.random.default_rng(0).uniform(10, 30, (8, 6))


DAYS = {"units": "days since 1990-01-01"}


def run(command):
    assert main(command.split()) == 0


def stored(raw, times=range(8), time_attributes=DAYS, kind="NETCDF4", **attributes):
    """A file with exactly these numbers and attributes, by the reference library."""
    with netCDF4.Dataset("in.nc", "w", format=kind) as file:
        for name, length in zip(("time", "x"), raw.shape, strict=True):
            file.createDimension(name, length)
        time = file.createVariable("time", "f8", "time")
        time[:] = list(times)
        time.setncatts(time_attributes)
        fill = attributes.pop("_FillValue", None)
        variable = file.createVariable("v", raw.dtype, ("time", "x"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable[:] = raw
        with warnings.catch_warnings(action="ignore"):
            variable.setncatts(attributes)


def write(frame, file):
    if file.endswith(".nc"):
        xr.DataArray(frame, name="v").to_netcdf(file)
    elif file.endswith(".parquet"):
        frame.rename(columns=str).to_parquet(file)
    else:
        getattr(frame, "to_csv" if file.endswith(".csv") else "to_excel")(file)


RATES = "-o out.npy --lam 0 --family poisson"
