"""The measures, one module each; `variability` is the shortest model.

`registry` lists them, `custom` makes a method of a user's function, and `core` has what they share.
"""
