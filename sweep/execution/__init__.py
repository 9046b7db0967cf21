"""Running a study. Start at `api.run`; `tasks` cuts the work, and `worker` does one task."""
