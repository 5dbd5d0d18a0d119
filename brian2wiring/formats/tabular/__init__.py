"""The one reader of users' text and tables, however they were saved, and the writer of CSV.

`read_text` and `read_toml` decode a file, `read_columns` reads a table with named columns, and
`read_matrix` a rectangle of numbers with its labels. Both kinds of table tell the place of a cell.
"""

from brian2wiring.formats.tabular.cells import Cells, TextOptions
from brian2wiring.formats.tabular.columns import Columns, find_columns, read_columns
from brian2wiring.formats.tabular.decoding import read_text, read_toml
from brian2wiring.formats.tabular.matrix import Matrix, find_matrix, read_matrix
from brian2wiring.formats.tabular.sources import read_cells
from brian2wiring.formats.tabular.writing import write_csv

__all__ = [
    "Cells",
    "Columns",
    "Matrix",
    "TextOptions",
    "find_columns",
    "find_matrix",
    "read_cells",
    "read_columns",
    "read_matrix",
    "read_text",
    "read_toml",
    "write_csv",
]
