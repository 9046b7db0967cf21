"""Series of values: their units, the lattices that they lie on, and batches of them."""
