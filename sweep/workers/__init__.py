"""Dask workers: `clusters` gets them, `driver` feeds them, and `launcher` runs a machine's."""
