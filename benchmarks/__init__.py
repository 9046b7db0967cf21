"""Measurements whose results stand in the docs. Run each with `python -m benchmarks.NAME`."""
