"""A record, played through the swing equations with no model of the noise.

`pieces` drives the kernel, `events` chooses the step and counts, and `replay` reports.
"""
