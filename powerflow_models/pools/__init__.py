"""Processes that share out tasks: on this machine, or on a Dask cluster."""
