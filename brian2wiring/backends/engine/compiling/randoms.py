"""Random numbers from counters, in all lanes at once.

A number is a hash of the trial's key, the step, the place in the code, and the neuron or synapse. No
generator has a state, so neither the number of threads nor the order of the work changes any number.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from llvmlite import ir

from brian2wiring.backends.engine.compiling.functions import FUNCTIONS, polynomial
from brian2wiring.backends.engine.compiling.vectors import DOUBLE, FLOAT, INT, LONG, Lanes, Vector
from brian2wiring.errors import UnsupportedError
from brian2wiring.support.arrays import IntArray

_GOLDEN = 0x9E3779B97F4A7C15
_TERMS_AT_ONCE = 4
#: Terms of a table of counts are tried without a test, until a draw is this unlikely to need more.
_UNLIKELY = 3e-3
#: Above this mean, exp(-mean) nears the least double, and a corrected normal distribution serves.
_LARGE_MEAN = 600.0
_LARGEST_MEAN = 1e9


def stream_key(builder: ir.IRBuilder, *counters: ir.Value) -> ir.Value:
    """A hash of 64-bit counters, by SplitMix64's function."""
    key = LONG(0)
    for counter in counters:
        key = builder.add(key, builder.mul(builder.add(counter, LONG(1)), LONG(_GOLDEN)))
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            key = builder.mul(builder.xor(key, builder.lshr(key, LONG(shift))), LONG(factor))
    return key


@dataclass(frozen=True)
class Draws:
    """Draws numbers for the neurons or synapses in some lanes."""

    lanes: Lanes
    #: The number of the neuron or synapse in the first lane. The others follow it.
    first: ir.Value
    #: Gives a `stream_key` that has not been used in this step.
    next_key: Callable[[], ir.Value]

    def bits(self) -> Vector:
        """32 random bits: a Weyl sequence under two rounds of mixing, each keyed by half of the key."""
        lanes, builder, key, stride = self.lanes, self.lanes.builder, self.next_key(), _GOLDEN >> 32
        low, high = builder.trunc(key, INT), builder.trunc(builder.lshr(key, LONG(32)), INT)
        x = lanes.spread(builder.add(builder.mul(self.first, INT(stride)), low))
        x += lanes.constant([lane * stride % 2**32 for lane in range(lanes.width)], INT)
        x = (x ^ x >> 16) * 0x21F0AAAD
        x = (x ^ x >> 15 ^ lanes.spread(high)) * 0x735A2D97
        return x ^ x >> 15

    def rand(self) -> Vector:
        """A number from [0, 1), of 24 bits in single precision and 31 in double."""
        n_bits = 24 if self.lanes.real == FLOAT else 31
        return (self.bits() >> 32 - n_bits).to(self.lanes.real) * 2.0**-n_bits

    def randn(self) -> Vector:
        """A normal number, by the method of Box and Muller in single precision."""
        uniform = ((self.bits() >> 1).to(FLOAT) + 0.5) * 2.0**-31
        radius = (_log(uniform) * -2.0).intrinsic("fabs").intrinsic("sqrt")
        angle = self.bits().to(FLOAT) * (math.pi * 2.0**-32)
        sine = angle * polynomial(angle * angle, [(-1) ** k / math.factorial(2 * k + 1) for k in range(6)])
        return (radius * sine).to(self.lanes.real)

    def poisson(self, mean: Vector) -> Vector:
        """A Poisson count, by adding up chances until they pass a uniform number."""
        lanes, mean = self.lanes, mean.to(DOUBLE)
        is_large, normal = mean > _LARGE_MEAN, self.randn().to(DOUBLE)
        small = lanes.choose(is_large, 0.0, mean)
        chance = FUNCTIONS["exp"](-small)
        excess = ((self.bits() >> 1).to(DOUBLE) + 0.5) * 2.0**-31 - chance

        def add_term(count: Vector, chance: Vector, excess: Vector) -> tuple[list[Vector], ir.Value]:
            count += (excess > 0) & (small > 0)
            chance = chance * small / count
            excess = lanes.choose(excess > 0, excess - chance, excess)
            return [count, chance, excess], ((excess > 0) & (chance > 0)).anywhere()

        count = _repeated(lanes, add_term, lanes.of(0), chance, excess)[0]
        skewed = mean + mean.intrinsic("sqrt") * normal + (normal * normal - 1) / 6
        return lanes.choose(is_large, (skewed + 0.5).to(INT), count)

    def count_from(self, table: ir.Value, before: Lanes) -> Vector:
        """A count whose distribution is the same in all lanes and steps, from its `count_table`."""
        lanes, builder, bits = self.lanes, self.lanes.builder, self.bits()

        def entry(at: Lanes, place: ir.Value) -> Vector:
            return Vector(lanes, at.spread(at.builder.load(at.builder.gep(table, [place]))).value)

        def tried(at: Lanes, count: Vector, start: ir.Value) -> tuple[Vector, ir.Value]:
            for term in range(_TERMS_AT_ONCE):
                count += (passed := bits > entry(at, at.builder.add(start, INT(term))))
            is_due = builder.icmp_signed("<", start, untested)
            return count, builder.or_(is_due, passed.anywhere())

        def add_terms(count: Vector, start: Vector) -> tuple[list[Vector], ir.Value]:
            count, goes_on = tried(lanes, count, start.lane(0))
            return [count, start + _TERMS_AT_ONCE], goes_on

        untested = before.builder.load(before.builder.gep(table, [INT(1)]))
        few, goes_on = tried(before, entry(before, INT(0)), INT(2))
        skipping = builder.block
        with builder.if_then(goes_on):
            many, looping = _repeated(lanes, add_terms, few, lanes.of(2 + _TERMS_AT_ONCE))[0], builder.block
        count = builder.phi(few.value.type)
        count.add_incoming(few.value, skipping)
        count.add_incoming(many.value, looping)
        return Vector(lanes, count)


@lru_cache(maxsize=4096)
def count_table(distribution: str, *parameters: float) -> IntArray:
    """The least count, the place up to which terms are tried without a test, and then the terms.

    The distribution is ``poisson``, with its mean, or ``binomial``, with its trials and their chance.
    A draw is the least count plus the number of terms that its 32 bits exceed, as a signed number.
    """
    from scipy.special import bdtr, pdtr  # Slow to import.

    if not (0 <= (mean := math.prod(parameters)) <= _LARGEST_MEAN and max(parameters[1:], default=0) <= 1):
        raise UnsupportedError(
            f"it draws a {distribution.replace('poisson', 'Poisson')} count with the mean {mean:g}"
        )
    reach = 7 * math.sqrt(mean) + 12
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    if distribution == "poisson":
        chances = pdtr(counts, mean)
    else:
        chances = bdtr(np.minimum(counts, trials := int(parameters[0])), trials, parameters[1])
    possible = chances > 2.0**-33
    terms = np.append(np.rint(chances[possible] * 2**32) - 1, [2**32 - 1] * _TERMS_AT_ONCE) - 2**31
    likely = np.count_nonzero(chances[possible] < 1 - _UNLIKELY)
    return np.concatenate([[counts[possible][0], likely + 3 - _TERMS_AT_ONCE], terms]).astype(np.int32)


def _log(x: Vector) -> Vector:
    """The logarithm of a positive number in single precision, from its exponent and a series for the rest."""
    bits = x.cast("bitcast", INT)
    exponent = (bits - int(np.float32(0.5**0.5).view(np.int32))).combined("ashr", "", 23)
    rest = (bits - (exponent << 23)).cast("bitcast", FLOAT)
    ratio = (rest - 1.0) / (rest + 1.0)
    return ratio * polynomial(ratio * ratio, [2, 2 / 3, 2 / 5, 2 / 7]) + exponent.to(FLOAT) * math.log(2)


def _repeated(
    lanes: Lanes, step: Callable[..., tuple[list[Vector], ir.Value]], *starts: Vector
) -> list[Vector]:
    """Loop at least once. ``step`` gives the next values, and whether to go on."""
    builder = lanes.builder
    before, body, after = builder.block, builder.append_basic_block(), builder.append_basic_block()
    builder.branch(body)
    builder.position_at_end(body)
    currents = [builder.phi(start.value.type) for start in starts]
    results, goes_on = step(*(Vector(lanes, current) for current in currents))
    for current, start, result in zip(currents, starts, results, strict=True):
        current.add_incoming(start.value, before)
        current.add_incoming(result.value, builder.block)
    builder.cbranch(goes_on, body, after)
    builder.position_at_end(after)
    return results
