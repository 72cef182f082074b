"""The chapters' helpers. They use only the library's public names.

- For every page: `runs` (stored runs and sample sizes), `text` (numbers and tables), `plots` and
  `explorers` (figures with sliders).
- The paper: `paper` (its printed numbers) and `comparisons` (its experiments).
- The book's own experiments: `studies`, `meshes`, `rated` and `far_tails`.
- Real data: `measured`, `records`, `farms`, `europe`, and a year of `operation` on RTS-GMLC.
- Programs: `make_artifacts` computes missing runs and draws the `pictures`, and `make_pdf` prints
  the book.
"""

from .runs import BOOK, DAY, STORE, YEAR, size, stored
from .text import quote, rounded, table

__all__ = ["BOOK", "DAY", "STORE", "YEAR", "quote", "rounded", "size", "stored", "table"]
