"""netCDF files, streams and checkpoints: the only place that imports netCDF4."""
