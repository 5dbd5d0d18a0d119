"""The map between a skeleton and the vector that a strategy moves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import expit, logit

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.quantities import check_moderate, magnitudes
from skeletons.description.skeleton import Skeleton

_WEIGHTS = ("input", "excitatory", "inhibitory")
# The sigmoid is stretched so that logits of ±7 give probabilities of exactly 1 and 0.
_EDGE = 7.0
MARGIN = float(expit(-_EDGE))
#: For each kind of parameter, what a step of 1 changes and how far from its start it may go.
#: Prevalences, weights and σ are logarithms, and positions are in µm.
_UNITS = {"probabilities": 1.0, "prevalences": 0.25, "weights": 0.2, "sigma": 0.15, "positions": 40.0}
_REACH = {"prevalences": 3.0, "weights": 3.0, "sigma": 2.5, "positions": np.inf}
_UNITS_OF_BOUNDS = {"weights": "pA", "sigma": "um", "positions": "um"}
_LARGEST_SAMPLE_OF_NEURONS = 400

#: For patterns of parameter names, the lowest and the highest value. Either may be None.
Limits = Mapping[str, tuple[Any, Any]]


class SearchSpace:
    """Skeletons around ``start``, with parameters named as in its file.

    The names are ``probabilities.E1.I2``, ``prevalences.E1``, ``weights.input``, ``sigma`` and
    ``positions.out1``. A pattern is a name, its beginning (``weights``), or holds wildcards
    (``probabilities.in*.I?``). ``frozen`` parameters keep their value, ``masked`` probabilities are 0,
    and the parameters of each group in ``tied`` stay equal. Where σ differs among pairs of types, all
    are scaled together.

    Weights, σ and prevalences each scale the drive of many connections at once, so that a step in one
    would undo what the probabilities have learned. With ``keep_drive``, the free probabilities are
    therefore shifted to keep each type's drive, and those three are left to decide how noisy and how
    local the wiring is. That does not suit probabilities near 1, which leave no room to raise a drive.

    Parameters
    ----------
    start : Skeleton
        The origin of the space.
    frozen : sequence of str, default ()
        Patterns of the parameters that keep their value.
    masked : sequence of str, default ()
        Patterns of the probabilities that are 0.
    tied : sequence of sequences of str, default ()
        Groups of parameters that stay equal.
    keep_drive : bool, default True
        Whether probabilities make up for a change of weights, σ or prevalences.
    limits : mapping, optional
        For patterns of parameters, the lowest and the highest value, as quantities. Either may be None.

    Raises
    ------
    InputError
        If a pattern names no parameter, or nothing is left to search.
    """

    def __init__(
        self,
        start: Skeleton,
        frozen: Sequence[str] = (),
        masked: Sequence[str] = (),
        tied: Sequence[Sequence[str]] = (),
        keep_drive: bool = True,
        limits: Limits | None = None,
    ) -> None:
        if not (start.has_sigma and start.has_weights) or start.scale != 1:
            start.require_paper_style("A search space")
        self.start, self._placed, self._keep_drive = start, np.isfinite(start.positions_um), keep_drive
        names = np.array(start.names, object)
        sources, targets = np.nonzero(start.allowed)
        parts = {
            "probabilities": (
                names[sources] + "." + names[targets],
                _to_logit(start.probabilities[start.allowed]),
            ),
            "prevalences": (names[start.recurrent], np.log(start.prevalences[start.recurrent].clip(1e-3))),
            "weights": (_WEIGHTS, np.log(start.weights_pA.clip(1e-3))),
            "sigma": ([""], np.zeros(1)),
            "positions": (names[self._placed], start.positions_um[self._placed]),
        }
        self.names = [f"{kind}.{key}".rstrip(".") for kind, (keys, _) in parts.items() for key in keys]
        kinds = np.concatenate([np.full(len(values), kind) for kind, (_, values) in parts.items()])
        self._part = {kind: _span(kinds == kind) for kind in parts}
        self._values = np.concatenate([values for _, values in parts.values()])
        self._is_masked = self._matching(masked)
        if (kinds[self._is_masked] != "probabilities").any():
            raise InputError(
                "Only probabilities can be masked. Freeze a weight, a prevalence or sigma instead."
            )
        self._free, self._coordinate = self._coordinates(
            self._matching(frozen) | self._is_masked, tied, kinds
        )
        if not self._free.any():
            raise InputError("Every parameter is frozen or masked, so there is nothing to search.")
        self._members = np.bincount(self._coordinate)
        self._unit = self._per_coordinate(np.array([_UNITS[kind] for kind in kinds]))
        reach = np.array([_REACH.get(kind, 0.0) for kind in kinds])
        is_logit = kinds == "probabilities"
        #: The vector of ``start``, and the box that keeps a vector where it still makes a difference.
        self.origin = self._per_coordinate(self._values) / self._unit
        self.bounds = (
            self._per_coordinate(np.where(is_logit, -_EDGE, self._values - reach)) / self._unit,
            self._per_coordinate(np.where(is_logit, _EDGE, self._values + reach)) / self._unit,
        )
        self._probability_range = np.zeros(len(sources)), np.ones(len(sources))
        for pattern, pair in (limits or {}).items():
            self._limit(pattern, pair, kinds)
        self._sources = sources
        self._weight_of = np.array([_WEIGHTS.index(r) if r in _WEIGHTS else 1 for r in start.roles])
        self._squares, self._square_counts = _squared_distances(start)
        self._start_drive = self._log_drive(start)

    def _limit(self, pattern: str, pair: tuple[Any, Any], kinds: np.ndarray) -> None:
        """Keep the parameters that ``pattern`` names within a user's bounds, and move the origin there."""
        chosen = self._matching([pattern])
        if len(set(kinds[chosen])) > 1:
            raise InputError(f'"{pattern}" names parameters of several kinds, which cannot share bounds.')
        kind = kinds[chosen][0]
        low, high = _plain_bounds(pattern, kind, pair)
        if kind == "probabilities":
            for bounds, value in zip(self._probability_range, (max(low, 0), min(high, 1)), strict=True):
                bounds[chosen[self._part[kind]]] = value
            low, high = _to_logit(np.clip([low, high], 0, 1))
        elif kind != "positions":
            # σ is searched as a factor on that of the start, in which pairs of types may differ.
            sigmas = self.start.sigma_um[self.start.allowed]
            scales = (sigmas.min(), sigmas.max()) if kind == "sigma" else (1, 1)
            low, high = np.log(np.maximum([low, high], 1e-9) / scales)
        moved = np.unique(self._coordinate[chosen[self._free]])
        for bounds, value, given in zip(self.bounds, (min(low, high), high), pair, strict=True):
            if given is not None:
                bounds[moved] = value / self._unit[moved]
        for bounds in self.bounds:
            bounds[moved] = np.clip(
                bounds[moved], min(low, high) / self._unit[moved], high / self._unit[moved]
            )
        self.origin[moved] = np.clip(self.origin, *self.bounds)[moved]

    def places(self, kind: str) -> IntArray:
        """Where the parameters of one kind stand among `names`.

        Parameters
        ----------
        kind : {"probabilities", "prevalences", "weights", "sigma", "positions"}
            The first part of their names.

        Returns
        -------
        ndarray
            -1 for a parameter that is frozen or masked.
        """
        return np.where(self._free, np.arange(len(self.names)), -1)[self._part[kind]]

    def coordinates(self) -> tuple[IntArray, FloatArray]:
        """How a vector gives each of `names` its logit, its logarithm or, for a position, its value.

        Returns
        -------
        coordinate : ndarray
            The entry of the vector that each parameter follows; 0 if it is not free.
        unit : ndarray
            The factor on that entry.
        """
        coordinate = np.zeros(len(self.names), int)
        coordinate[self._free] = self._coordinate
        return coordinate, self._unit[coordinate]

    def rewired(self, vector: FloatArray, probabilities: FloatArray, prevalences: FloatArray) -> FloatArray:
        """The vector that has other probabilities and prevalences, as far as ties and bounds allow.

        Parameters
        ----------
        vector : ndarray
            A point of a space that does not keep the drive.
        probabilities : ndarray, shape (types, types)
            The wanted probabilities.
        prevalences : ndarray, shape (types,)
            The wanted prevalences. Only those of recurrent types are read.

        Returns
        -------
        ndarray
        """
        values = self._values_at(vector)
        values[self._part["probabilities"]] = _to_logit(probabilities[self.start.allowed])
        values[self._part["prevalences"]] = np.log(prevalences[self.start.recurrent])
        return np.clip(self._per_coordinate(values) / self._unit, *self.bounds)

    def _values_at(self, vector: FloatArray) -> FloatArray:
        values = self._values.copy()
        values[self._free] = (np.clip(vector, *self.bounds) * self._unit)[self._coordinate]
        return values

    def _matching(self, patterns: Sequence[str]) -> BoolArray:
        chosen = np.zeros(len(self.names), bool)
        place = {name: k for k, name in enumerate(self.names)}
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            if pattern in place:
                chosen[place[pattern]] = True
                continue
            fits = [
                name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")
                for name in self.names
            ]
            if not any(fits):
                raise InputError(f'"{pattern}" names no parameter.{suggestion(pattern, self.names)}')
            chosen |= fits
        return chosen

    def _coordinates(
        self, fixed: BoolArray, tied: Sequence[Sequence[str]], kinds: np.ndarray
    ) -> tuple[BoolArray, IntArray]:
        """Which parameters are free, and the coordinate of each of those."""
        place = {name: k for k, name in enumerate(self.names)}
        links = []
        for group in tied:
            exact = all(name in place for name in group)
            members = (
                [place[name] for name in group] if exact else np.flatnonzero(self._matching(group)).tolist()
            )
            if len(set(kinds[members])) > 1 or len(set(fixed[members])) > 1:
                raise InputError(
                    f"{', '.join(group)} cannot be tied: they must be of one kind, and all free."
                )
            links += [(members[0], member) for member in members]
        ends = np.array(links, int).reshape(-1, 2).T
        graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(len(self.names),) * 2)
        component = connected_components(graph, directed=False)[1]
        return ~fixed, np.unique(component[~fixed], return_inverse=True)[1]

    def _per_coordinate(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._coordinate, values[self._free]) / self._members

    def _log_drive(self, skeleton: Skeleton) -> FloatArray:
        """The logarithm of the expected input current for each unit of probability, by source type."""
        coverage = (self._square_counts * np.exp(-self._squares / skeleton.sigma_um.mean() ** 2)).sum()
        return np.log(coverage * skeleton.type_counts() * skeleton.weights_pA[self._weight_of].clip(1e-3))

    def skeleton(self, vector: FloatArray) -> Skeleton:
        """The skeleton at ``vector``.

        Parameters
        ----------
        vector : ndarray, shape (coordinates,)
            Values beyond `bounds` count as those at the bounds.

        Returns
        -------
        Skeleton
        """
        start, part, values = self.start, self._part, self._values_at(vector)
        prevalences, positions = start.prevalences.copy(), start.positions_um.copy()
        prevalences[start.recurrent] = self._moved(
            "prevalences", np.exp(values[part["prevalences"]]), prevalences[start.recurrent]
        )
        positions[self._placed] = values[part["positions"]]
        shaped = start.with_values(
            prevalences=prevalences,
            weights_pA=self._moved("weights", np.exp(values[part["weights"]]), start.weights_pA),
            sigma_um=start.sigma_um * np.exp(values[part["sigma"]]),
            positions_um=positions,
        )
        gain = np.zeros(len(values))
        if self._keep_drive:
            gain[part["probabilities"]] = (self._start_drive - self._log_drive(shaped))[self._sources]
            gain[self._free] = self._per_coordinate(gain)[self._coordinate]
        searched = np.clip(
            _from_logit(values[part["probabilities"]]) * np.exp(gain[part["probabilities"]]),
            *self._probability_range,
        )
        probabilities = np.zeros(start.allowed.shape)
        kept = start.probabilities[start.allowed] * ~self._is_masked[part["probabilities"]]
        probabilities[start.allowed] = self._moved("probabilities", searched, kept)
        return shaped.with_values(probabilities=probabilities)

    def _moved(self, kind: str, searched: FloatArray, frozen: FloatArray) -> FloatArray:
        return np.where(self._free[self._part[kind]], searched, frozen)


def _plain_bounds(pattern: str, kind: str, pair: tuple[Any, Any]) -> tuple[float, float]:
    """A user's lower and upper bound, in the unit of their kind of parameter. None is no bound."""
    name, unit = f"A bound of {pattern}", _UNITS_OF_BOUNDS.get(kind)
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {pattern} are {pair!r}, but must be a pair: lowest and highest.")
    low, high = (
        missing
        if value is None
        else float(magnitudes(value, unit, name))
        if unit
        else float(magnitudes(value, "", name))
        for value, missing in zip(pair, (-np.inf, np.inf), strict=True)
    )
    for value in pair:
        check_moderate(0 if value is None else value, name)
    if low > high:
        raise InputError(f"The lower bound of {pattern} lies above its upper bound.")
    return low, high


def _span(mask: BoolArray) -> slice:
    places = np.flatnonzero(mask)
    return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)


def _to_logit(probabilities: FloatArray) -> FloatArray:
    return logit(MARGIN + probabilities * (1 - 2 * MARGIN))


def _from_logit(logits: FloatArray) -> FloatArray:
    return np.round(np.clip((expit(logits) - MARGIN) / (1 - 2 * MARGIN), 0, 1), 12)


def _squared_distances(skeleton: Skeleton) -> tuple[FloatArray, IntArray]:
    """The squared distances among the recurrent neurons, to the nearest µm, and how often each occurs."""
    neurons = skeleton.with_values(probabilities=np.zeros(skeleton.allowed.shape)).sample().neurons
    recurrent = np.flatnonzero(np.isin(neurons.role, _WEIGHTS[1:]))
    points = np.column_stack([neurons.x_um, neurons.y_um])[recurrent]
    some = points[:: 1 + len(points) // _LARGEST_SAMPLE_OF_NEURONS]
    distances, counts = np.unique(np.rint(np.linalg.norm(some[:, None] - some, axis=2)), return_counts=True)
    return distances**2, counts
