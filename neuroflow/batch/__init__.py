"""Running one graph on many recordings and settings, on Dask."""
