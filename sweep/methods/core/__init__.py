"""What the methods share.

Start at `base`, which says what a `Method` is. `one_series` turns one into a public function. The
rest serve families of methods: delay vectors, recurrence plots, spectra and scaling exponents.
"""
