"""Showing results: summaries, plots, exports and the report."""
