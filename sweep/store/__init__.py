"""The Zarr store: its layout, its one writer, and what of it is finished."""
