"""Where work runs: threads, resumable tasks, and a Dask cluster."""
