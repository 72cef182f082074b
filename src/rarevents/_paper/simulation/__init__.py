"""The samplers of the full swing equations, their steps, and how long runs are run.

All compiled code is in `kernel`. This package may import `_theory`, `_data` and what lies below
them, but not `_paths`.
"""
