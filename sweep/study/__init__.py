"""What to compute: the study, its keys and their grids."""
