"""Tables with an entry for each ordered pair of types: base probabilities, and σ."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brian2wiring import InputError
from brian2wiring.errors import quotes_hint, suggestion
from brian2wiring.network.neurons import ROLES
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude
from skeletons.description.parts import RECURRENT

MOST_TYPES = 10_000
_BYTES_PER_PAIR = 50
_MOST_NAMED = 5


def check_number_of_types(n_types: int) -> None:
    """Refuse more types than the limit, or than memory has room for, since each pair has its numbers."""
    if n_types > MOST_TYPES:
        raise InputError(f"There are {n_types:,} types, but the limit is {MOST_TYPES:,}. Merge some.")
    require_memory(_BYTES_PER_PAIR * n_types**2, f"A skeleton of {n_types:,} types", "Merge some.")


def allowed_pairs(roles: Sequence[str]) -> BoolArray:
    """Input to recurrent, recurrent to recurrent and recurrent to output. Rows are sources."""
    check_number_of_types(len(roles))
    role = np.array(roles)
    recurrent = np.isin(role, RECURRENT)
    return np.outer(role != "output", recurrent) | np.outer(recurrent, role == "output")


def numbers(values: ArrayLike, shape: tuple[int, ...], name: str) -> FloatArray:
    """A read-only copy of plain numbers of a known shape."""
    if not getattr(values, "is_dimensionless", True):
        raise InputError(f"{name} takes plain numbers, not a quantity.")
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers of shape {shape}, with no row short or long.") from None
    if array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}, but must have shape {shape}.")
    array.flags.writeable = False
    return array


def entries(table: Any, name: str, known: Sequence[str]) -> Iterator[tuple[str, str, Any]]:
    """Source, target and value of each entry of ``{source: {target: value}}``."""
    if not isinstance(table, Mapping):
        raise InputError(f"{name} is {table!r}, but must be a table with a row for each source type.")
    names = dict.fromkeys(known)
    for source, row in table.items():
        _check_known(source, name, names)
        if not isinstance(row, Mapping):
            raise InputError(f"{name}.{source} is {row!r}, but must give a value for each target type.")
        for target, value in row.items():
            _check_known(target, f"{name}.{source}", names)
            yield source, target, value


def _check_known(name: str, place: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f'{place} names the type "{name}", which is not defined.{suggestion(name, known)}')


def probability_matrix(probabilities: Any, names: Sequence[str]) -> ArrayLike:
    """``{source: {target: p}}`` as a matrix, in which an absent entry is 0."""
    if hasattr(probabilities, "to_dict"):
        probabilities = probabilities.to_dict("index")
    if not isinstance(probabilities, Mapping):
        return probabilities
    matrix, place = np.zeros((len(names), len(names))), {name: k for k, name in enumerate(names)}
    for source, target, value in entries(probabilities, "probabilities", names):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(
                f"probabilities.{source}.{target} is {value!r}, but must be a number from 0 to 1."
                f"{quotes_hint(value)}"
            )
        too_long = isinstance(value, int) and abs(value) > 2**53
        matrix[place[source], place[target]] = np.inf if too_long else value
    return matrix


def check_probabilities(
    matrix: FloatArray, allowed: BoolArray, names: Sequence[str], roles: Sequence[str]
) -> None:
    """Name the pairs whose value is no probability, or whose roles cannot be connected."""
    if ((matrix >= 0) & (matrix <= allowed)).all():
        return
    outside = np.argwhere(~((matrix >= 0) & (matrix <= 1)))
    if len(outside):
        named = [f"probabilities.{names[i]}.{names[j]} is {matrix[i, j]}" for i, j in outside[:_MOST_NAMED]]
        more = f" (and {len(outside) - _MOST_NAMED} more)" if len(outside) > _MOST_NAMED else ""
        raise InputError(f"{', '.join(named)}{more}, but a probability lies between 0 and 1.")
    i, j = np.argwhere(matrix > allowed)[0]
    raise InputError(
        f"probabilities.{names[i]}.{names[j]} connects an {roles[i]} type to an {roles[j]} type. Only input "
        "to recurrent, recurrent to recurrent and recurrent to output exist. Remove it."
    )


def sigma_matrix(sigma: Any, names: Sequence[str], roles: Sequence[str], used: BoolArray) -> ArrayLike:
    """σ in µm from one quantity, a matrix, or ``{source: {target: σ}}`` that covers the ``used`` pairs."""
    if isinstance(sigma, Mapping):
        return _sigma_by_name(sigma, names, roles, used)
    if np.ndim(sigma) == 2:
        return [[magnitude(each, "um", "sigma") for each in row] for row in sigma]
    return magnitude(sigma, "um", "sigma", positive=True)


def _sigma_by_name(sigma: Any, names: Sequence[str], roles: Sequence[str], used: BoolArray) -> FloatArray:
    matrix = np.full(used.shape, np.nan)
    given = entries(sigma, "sigma", [*names, *ROLES])
    # An entry for a type overrules one for its role.
    for source, target, value in sorted(given, key=lambda entry: (entry[0] in names) + (entry[1] in names)):
        rows, columns = (np.array(names if key in names else roles) == key for key in (source, target))
        matrix[np.ix_(rows, columns)] = magnitude(value, "um", f"sigma.{source}.{target}", positive=True)
    missing = np.isnan(matrix)
    if len(offending := np.argwhere(missing & used | missing.all())):
        i, j = offending[0]
        raise InputError(f"sigma lacks the pair {names[i]} to {names[j]}. Give it, by types or by roles.")
    return np.where(missing, commonest(matrix[~missing]), matrix)


def commonest(values: FloatArray) -> float:
    """The value that occurs most often."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])
