"""A measured `Series`, and the noise model that is calibrated on it.

It opens no file. This package may import `_model` and what lies below it.
"""
