"""Compiled code on plain arrays: packs of trajectories, random numbers, and the step.

It knows no class of the library, and imports only the array types of `_checks`.
"""
