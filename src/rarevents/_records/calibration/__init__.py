"""The noise model that is fitted to a series.

`calibrate` takes the time from `correlation`, and compares model and record by their `levels`. A
system that it makes carries its `validated_range`.
"""
