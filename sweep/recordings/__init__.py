"""Reading one recording.

Start at `read`, which picks among `formats`. Tables go on to `tables`, and ECGs to `beats`. `model`
has the types, and `episode` the part of a recording that is analysed.
"""
