"""Everything that reads or writes a file: `series`, `grids` and stored `runs`.

The modules beside them turn bytes into text, and text into tables. This package may import all the
others, and none of them imports it.
"""
