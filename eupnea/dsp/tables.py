"""Tables of named features: numpy structured arrays whose fields are all float64."""

import numpy as np

from eupnea.signals import Table


def float_fields(*names: str) -> np.dtype[np.void]:
    """The row type with these fields."""
    return np.dtype([(name, np.float64) for name in names])


def field_names(row_type: np.dtype[np.void]) -> tuple[str, ...]:
    return row_type.names or ()


def unknown_rows(count: int, row_type: np.dtype[np.void]) -> Table:
    """`count` rows with every value NaN."""
    return np.full(count * len(field_names(row_type)), np.nan).view(row_type)
