"""Series of values.

`batch` holds many in one array, `lattice` finds the ticks that make ties exact, and `units` tells
seconds from milliseconds.
"""
