"""A table's `keys`, which validate what users write, and the `grid` that their values span."""
