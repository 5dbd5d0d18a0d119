"""A skeleton's wiring as plain arrays over pairs of types, and the chance that they give two neurons.

The samplers never visit all pairs of neurons. Pruning and the search, whose networks are small, do.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from brian2 import ms

from brian2wiring import InputError, Neurons
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import inlined_kernel, kernel
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import centre
from skeletons.description.inputs import DEPTH
from skeletons.description.parts import DELAYS_MS, SENDING
from skeletons.description.projections import AT_LEAST_ONE, EXPONENTIAL
from skeletons.description.sheets import Areas


class PairLaws(NamedTuple):
    """Each array has a row for each source type. It also holds what a pair would have if it connected."""

    probabilities: FloatArray
    #: 0 under the rule "at least one".
    draws: IntArray
    #: A fixed number of inputs, or 0.
    inputs: IntArray
    #: As in a `PairWiring`. The offset has x and y as a third axis.
    sigma_um: FloatArray
    elongation: FloatArray
    offset_um: FloatArray
    is_exponential: BoolArray
    heeds_depth: BoolArray
    #: The magnitude in the unit of a table, and the delay. A distribution stands as its centre.
    weight_pA: FloatArray
    delay_ms: FloatArray
    #: Whether a probability above 0 would connect the pair.
    takes_probability: BoolArray
    #: Whether σ and the weight are the skeleton's, and not a projection's.
    has_common_sigma: BoolArray
    has_common_weight: BoolArray

    @classmethod
    def of(cls, skeleton: SkeletonData) -> PairLaws:
        """The laws of a skeleton, whose scale is not applied."""
        shape = skeleton.allowed.shape
        laws = cls(
            probabilities=skeleton.probabilities,
            draws=np.full(shape, skeleton.draws),
            inputs=np.zeros(shape, int),
            sigma_um=np.array(skeleton.sigma_um) if skeleton.has_sigma else np.full(shape, np.inf),
            elongation=np.ones(shape),
            offset_um=np.zeros((*shape, 2)),
            is_exponential=np.zeros(shape, bool),
            heeds_depth=np.zeros(shape, bool),
            weight_pA=skeleton.weights_pA[weight_of_each_type(skeleton)][:, None] * np.ones(shape),
            delay_ms=np.array([[DELAYS_MS[role]] for role in skeleton.roles]) * np.ones(shape),
            takes_probability=skeleton.allowed & skeleton.has_weights,
            has_common_sigma=skeleton.allowed & skeleton.has_sigma,
            has_common_weight=skeleton.allowed & skeleton.has_weights,
        )
        if skeleton.projections:
            laws._follow_projections(skeleton)
        return laws

    def _follow_projections(self, skeleton: SkeletonData) -> None:
        rules = skeleton.wirings
        self.takes_probability[:] = False
        for (source, target), settings in np.ndenumerate(rules.settings()):
            # Only a pair that does not connect can have settings that do not fit.
            with suppress(InputError):
                pair, at = rules.checked(source, target, settings), (source, target)
                self.takes_probability[at] = skeleton.allowed[at] and settings.inputs is None
                self.draws[at] *= settings.rule != AT_LEAST_ONE
                self.inputs[at] = settings.inputs or 0
                self.sigma_um[at], self.elongation[at], self.offset_um[at] = pair[-3:]
                self.is_exponential[at] = settings.profile == EXPONENTIAL
                self.heeds_depth[at] = settings.distance == "3d"
                self.has_common_sigma[at] &= settings.sigma is None and pair.sigma_um < np.inf
                self.has_common_weight[at] &= settings.weight is None
                if settings.weight is not None:
                    unit = skeleton.kinds[target].effective_model.weight_unit
                    self.weight_pA[at] = float(centre(settings.weight)) / float(unit)
                if settings.delay is not None:
                    self.delay_ms[at] = float(centre(settings.delay)) / float(ms)


def weight_of_each_type(skeleton: SkeletonData) -> list[int]:
    """Which of the three weights each type sends. An output type sends none, and gets any."""
    return [SENDING.index(role) if role in SENDING else 1 for role in skeleton.roles]


# What `Sites.profiles` holds for a pair of types. The first four have an entry for x, and then one for y.
_PER_SIGMA, _OFFSET, _MAGNIFICATION, _PERIOD = 0, 2, 4, 6
_PER_SIGMA_OF_DEPTH, _IS_EXPONENTIAL, _PROBABILITY, _DRAWS = 8, 9, 10, 11


class Sites(NamedTuple):
    """Some neurons, and all that decides the chance of a synapse between any two."""

    #: For each neuron: x and y from the corner of its area, and depth; and its type, or -1 for another.
    points_um: FloatArray
    types: IntArray
    profiles: FloatArray

    @classmethod
    def of(cls, skeleton: SkeletonData, laws: PairLaws, neurons: Neurons) -> Sites:
        """For neurons that were drawn from the skeleton, in any layout."""
        place = {name: k for k, name in enumerate(skeleton.names)}
        types = np.array([place.get(name, -1) for name in neurons.types])[neurons.type_index]
        depth = neurons.extra.get(DEPTH, np.zeros(len(neurons)))
        points = np.nan_to_num(np.column_stack([neurons.x_um, neurons.y_um, depth]).astype(float))
        sizes, periods = np.ones((len(place), 2)), np.zeros((len(place), 2))
        for torus in neurons.periodic:
            periods[types[torus.holds(points[:, :2]) & (types >= 0)]] = torus[2:]
        if isinstance(skeleton.layout, Areas):
            sheets = [skeleton.layout.sheets[kind.area or ""] for kind in skeleton.kinds]
            sizes = np.array([sheet.size_um for sheet in sheets])
            points[:, :2] -= np.array([sheet.corner_um for sheet in sheets])[types]
        per_sigma = 1 / laws.sigma_um
        along_axes = laws.offset_um, sizes / sizes[:, None], np.broadcast_to(periods, laws.offset_um.shape)
        others = per_sigma * laws.heeds_depth, laws.is_exponential, laws.probabilities, laws.draws
        widths = per_sigma / laws.elongation, per_sigma * laws.elongation
        return cls(points, types, np.dstack([*widths, *along_axes, *others]))

    def take(self, neurons: IntArray) -> Sites:
        """Some of the neurons, in that order."""
        return Sites(self.points_um[neurons], self.types[neurons], self.profiles)

    def scaled_distances(self, pre: IntArray, post: IntArray) -> FloatArray:
        """From each source's offset to its target, in units of σ. The indices broadcast together."""
        pre, post = np.broadcast_arrays(pre, post)
        squares = _scaled_squares(*self, np.array(pre, np.int64).ravel(), np.array(post, np.int64).ravel())
        return np.sqrt(squares).reshape(pre.shape)

    def chances(self, pre: IntArray, post: IntArray) -> FloatArray:
        """The chance of one draw, for neurons whose indices broadcast together."""
        pair, scaled = (self.types[pre], self.types[post]), self.scaled_distances(pre, post)
        base = self.profiles[..., _PROBABILITY][pair] * ((pre != post) & (pair[0] >= 0) & (pair[1] >= 0))
        return base * np.exp(-np.where(self.profiles[..., _IS_EXPONENTIAL][pair], scaled, scaled**2))

    def connections(self, rng: np.random.Generator) -> tuple[IntArray, IntArray, IntArray]:
        """Source, target and count. Each pair has its own number, so like laws give like networks."""
        return _connections(*self, rng.random((len(self.types),) * 2, np.float32))

    def slopes(self, unit_pA: FloatArray, weights_pA: FloatArray, by_weights: FloatArray) -> FloatArray:
        """Take a gradient from one sample's weights to its laws. See `_slopes`."""
        return _slopes(*self, unit_pA, weights_pA, by_weights)


@inlined_kernel
def _scaled_offsets(
    points_um: FloatArray, source: int, target: int, profile: FloatArray
) -> tuple[float, float, float]:
    """From the target to the source's offset: x and y in units of their σ, and the square of the whole."""
    x_um = points_um[source, 0] * profile[_MAGNIFICATION] + profile[_OFFSET] - points_um[target, 0]
    y_um = points_um[source, 1] * profile[_MAGNIFICATION + 1] + profile[_OFFSET + 1] - points_um[target, 1]
    if profile[_PERIOD]:
        x_um -= profile[_PERIOD] * np.rint(x_um / profile[_PERIOD])
        y_um -= profile[_PERIOD + 1] * np.rint(y_um / profile[_PERIOD + 1])
    x, y = x_um * profile[_PER_SIGMA], y_um * profile[_PER_SIGMA + 1]
    z = (points_um[source, 2] - points_um[target, 2]) * profile[_PER_SIGMA_OF_DEPTH]
    return x, y, x * x + y * y + z * z


@kernel
def _scaled_squares(
    points_um: FloatArray, types: IntArray, profiles: FloatArray, pre: IntArray, post: IntArray
) -> FloatArray:
    squares = np.empty(len(pre))
    for k in range(len(pre)):
        squares[k] = _scaled_offsets(points_um, pre[k], post[k], profiles[types[pre[k]], types[post[k]]])[2]
    return squares


@inlined_kernel
def _quantile(uniform: float, chance: float, draws: int) -> int:
    """The greatest count that is reached with a chance above ``uniform``: binomial, or else Poisson."""
    mass, odds = ((1 - chance) ** draws, chance / (1 - chance)) if draws else (1 - chance, -np.log1p(-chance))
    if mass == 0:
        return int(np.rint(draws * chance))
    count, beyond = 0, 1 - mass
    while uniform < beyond and mass > 0:
        mass *= odds * (draws - count if draws else 1) / (count + 1)
        count, beyond = count + (mass > 0), beyond - mass
    return count


@kernel
def _connections(
    points_um: FloatArray, types: IntArray, profiles: FloatArray, uniforms: FloatArray
) -> tuple[IntArray, IntArray, IntArray]:
    rows, filled = np.empty((3, uniforms.size), np.int32), 0
    for source in range(len(types)):
        for target in range(len(types)):
            profile, uniform = profiles[types[source], types[target]], uniforms[source, target]
            draws = max(profile[_DRAWS], 1)
            if source != target and uniform < draws * profile[_PROBABILITY]:
                square = _scaled_offsets(points_um, source, target, profile)[2]
                chance = profile[_PROBABILITY] * np.exp(
                    -(square**0.5 if profile[_IS_EXPONENTIAL] else square)
                )
                count = _quantile(uniform, chance, int(profile[_DRAWS])) if uniform < draws * chance else 0
                rows[0, filled], rows[1, filled], rows[2, filled] = source, target, count
                filled += count > 0
    return rows[0, :filled].copy(), rows[1, :filled].copy(), rows[2, :filled].copy()


@kernel
def _slopes(
    points_um: FloatArray,
    types: IntArray,
    profiles: FloatArray,
    unit_pA: FloatArray,
    weights_pA: FloatArray,
    by_weights: FloatArray,
) -> FloatArray:
    """Matrices over the types: by the logarithms of probability, σ, weight and elongation, and by x and y.

    ``unit_pA`` is a synapse's weight by pair of types. The other two have a row for each neuron, and a column
    for each of the last ones. A drawn count stands as its mean plus so many standard deviations, and both of
    those follow the chance.
    """
    sums, first = np.zeros((6, *unit_pA.shape)), len(types) - weights_pA.shape[1]
    for source in range(len(types)):
        for target in range(first, len(types)):
            if source == target:
                continue
            pre, post = types[source], types[target]
            profile, weight, slope = (
                profiles[pre, post],
                weights_pA[source, target - first],
                by_weights[source, target - first],
            )
            x, y, square = _scaled_offsets(points_um, source, target, profile)
            exponent, by_square = square, 1.0
            if profile[_IS_EXPONENTIAL]:
                exponent, by_square = square**0.5, 0.5 / (square**0.5 + 1e-9)
            chance = (profile[_PROBABILITY] + 1e-4) * np.exp(-exponent)
            # Near certainty, the slope of the standard deviation, or of a Poisson mean, has no bound.
            miss = max(1 - chance, 0.05)
            if profile[_DRAWS]:
                mean = unit_pA[pre, post] * profile[_DRAWS] * chance
                by_chance = slope * (mean + (weight - mean) * (0.5 - chance) / miss)
            else:
                count = -np.log1p(-min(chance, 0.95))
                by_chance = slope * (unit_pA[pre, post] + weight / (count + 1e-30)) / 2 * chance / miss
            by_square *= -by_chance
            sums[0, pre, post] += by_chance
            sums[1, pre, post] -= by_square * 2 * square
            sums[2, pre, post] += slope * weight
            sums[3, pre, post] += by_square * 2 * (y * y - x * x)
            sums[4, pre, post] += by_square * 2 * x * profile[_PER_SIGMA]
            sums[5, pre, post] += by_square * 2 * y * profile[_PER_SIGMA + 1]
    return sums
