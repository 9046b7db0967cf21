"""From episodes to the series that are analysed, a batch at a time.

Start at `steps`, which runs the others in the order of docs/methods.md. `settings` is the table.
"""
