"""Names for array types, and the checks that turn a user's columns into arrays."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from brian2wiring.errors import InputError

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
#: Python strings in an array of objects, so that a name of any length stays as written.
TextArray = NDArray[np.object_]


def column(values: ArrayLike, length: int, name: str, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A read-only view of ``length`` values. A single value stands for all, and takes no memory."""
    if hasattr(values, "dim") and not getattr(values, "is_dimensionless", True):
        raise InputError(f"{name} takes plain numbers, in the unit that its name gives, not a quantity.")
    try:
        array = np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}.") from None
    if array.ndim == 0:
        return np.broadcast_to(array, (length,))
    if array.shape != (length,):
        raise InputError(f"{name} has shape {array.shape}, but {length} values are needed.")
    view = array.view()
    view.flags.writeable = False
    return view


def whole_column(values: ArrayLike, length: int, name: str, low: int, high: int) -> IntArray:
    """A column of 32-bit whole numbers, each from ``low`` to ``high``."""
    array = column(values, length, name)
    if array.dtype.kind not in "iu":
        array = column(array, length, name, float)
        if (fractional := array != np.round(array)).any():
            raise InputError(f"{name} holds {array[fractional][0]}, which is not a whole number.")
    if length and not low <= array.min() <= array.max() <= high:
        outside = array[(array < low) | (array > high)][0]
        raise InputError(f"{name} holds {outside:g}, but must lie between {low} and {high}.")
    return column(array, length, name, np.int32)


def text_column(values: ArrayLike, length: int, name: str) -> TextArray:
    """A column of strings."""
    array = column(values, length, name, object)
    from pandas.api.types import infer_dtype  # The device for scripts starts without pandas.

    if infer_dtype(array, skipna=False) in ("string", "empty"):
        return array
    return column([str(value) for value in array], length, name, object)


def same_columns(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two columns are equal, a missing number being equal to a missing number."""
    return np.array_equal(first, second, equal_nan=first.dtype.kind == second.dtype.kind == "f")
