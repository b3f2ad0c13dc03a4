"""One run, shared between the workers of a Dask cluster. See docs/reference/dask.md."""
