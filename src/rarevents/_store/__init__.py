"""Stored runs: results kept in files, and found again by their arguments.

`store` asks `names` which file holds a call, and `archive` reads or writes it, with `codec` for the
values and `stored_names` for what they are called. `corrections` marks outdated runs, and
`format_1` has all that only the oldest files need.
"""
