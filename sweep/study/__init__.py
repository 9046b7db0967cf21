"""What to compute.

`model.Study` is the public face of a `plan.Plan`, which holds the validated tables.
"""
