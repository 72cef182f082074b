"""The readers of users' files: `series` for measurements, and `grids` for networks.

The modules beside them turn bytes into text, and text into tables. This package may import
`_records` and the layers below it, but not `_store`, and no other package imports it.
"""
