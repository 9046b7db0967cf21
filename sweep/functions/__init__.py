"""The user's own functions: loading them, calling them, and telling whether they were edited.

They run in a child process, which imports this package; so it needs no library but NumPy.
"""
