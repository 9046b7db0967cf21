"""Which findings survive the whole sweep. Matrices here are (cell, unit) unless stated."""
