"""Which findings survive the whole sweep. Matrices here are (cell, unit) unless stated.

Start at `questions`, the public calls. `design_test` fits each to the cohort, and `run_test` reads
the store once (`reading`, `parallel`) and has the `engine` test and correct. `saved` keeps the
`findings`.
"""
