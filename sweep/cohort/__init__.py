"""Cohorts: from a manifest to described episodes.

`read.read_cohort` reads the manifest and all its files. `describe.describe_cohort` then cuts
windows and derives each episode's columns. `model` has the types, and `folder` is `sweep init`.
"""
