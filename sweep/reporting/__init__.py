"""Showing results.

`verdict` words a landscape, `frames` makes tables, and `plots` figures. `report` writes the page,
from `contents` and the scripts in `assets`.
"""
