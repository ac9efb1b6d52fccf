"""Tables of named features: numpy structured arrays whose fields are all float64."""

import numpy as np

from eupnea.signals import Samples, Table


def float_fields(*names: str) -> np.dtype[np.void]:
    """The row type with these fields."""
    return np.dtype([(name, np.float64) for name in names])


def field_names(row_type: np.dtype[np.void]) -> tuple[str, ...]:
    """The names of the fields of `row_type`, in order."""
    return row_type.names or ()


def unknown_rows(count: int, row_type: np.dtype[np.void]) -> Table:
    """`count` rows with every value NaN."""
    return as_table(np.full((count, row_type.itemsize // 8), np.nan), row_type)


def as_table(matrix: Samples, row_type: np.dtype[np.void]) -> Table:
    """Rows and columns as a table, in the same memory. `view` costs many times more."""
    return np.ndarray(matrix.nbytes // row_type.itemsize, row_type, np.ascontiguousarray(matrix))


def as_matrix(table: Table) -> Samples:
    """A table as rows and columns. It shares the memory of a table that is in one piece."""
    return np.ndarray((len(table), table.itemsize // 8), np.float64, np.ascontiguousarray(table))


def columns_of(part: np.dtype[np.void], whole: np.dtype[np.void]) -> slice:
    """Where the fields of `part` lie, side by side, in the matrix of a table of `whole`."""
    first = field_names(whole).index(field_names(part)[0])
    return slice(first, first + len(field_names(part)))
