"""A PSS/E case, as .raw text of versions 29 to 36 or as .rawx, with the machines of a .dyr file.

`layout` says where each version keeps the fields that a lossless grid needs. `records` reads a file
into records with named fields, `to_case` makes a case of them, and `machines` adds the .dyr file.

We read the format ourselves. Of the maintained parsers, none takes all of these versions, and each
loses records of some ordinary files without a warning. The tests compare ours with one of them.
"""
