"""The Zarr store; docs/store.md has its format.

Read one through `cube`. A writer takes the `claim` and calls `fitting`, which finds the `changes`
that a study needs, and makes them in `setup`. `completeness` says what is finished, and
`result_array` reads and encodes results.
"""
