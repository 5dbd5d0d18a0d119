"""Definitions 8 to 11: inputs on which a transformation is not causal, time-invariant or resettable."""

from collections.abc import Iterator
from dataclasses import dataclass

from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, generator
from formal.neurons.neuron import MOST_INPUTS, MOST_SAMPLES
from formal.sampling import random_input
from formal.theory.depth_two import Transformation
from formal.times import Time, TimeLike, positive, shown
from formal.trains import Ensemble, Train


@dataclass(frozen=True)
class Comparison:
    """Two inputs whose outputs must agree from ``start`` to ``stop``, once the first is shifted."""

    property: str
    inputs: tuple[Ensemble, Ensemble]
    start: Time | None = None
    stop: Time | None = None
    shift: Time = 0

    def agrees(self, first: Train, second: Train) -> bool:
        """Tell whether two outputs agree where they must."""
        # Resetting also forbids spikes before the later input begins, so the second is not cut at start.
        return first.shift(self.shift).truncate(self.start, self.stop, "[]") == second.truncate(
            None, self.stop, "[]"
        )

    def __str__(self) -> str:
        if self.property == "causal":
            return f"Not causal: two inputs agree before {shown(self.stop or 0)}, and their outputs do not."
        if self.property == "time-invariant":
            return f"Not time-invariant: the output does not follow a shift of {shown(self.shift)}."
        return f"Not resettable: input still matters after the gap that ends at {shown(self.start or 0)}."


def comparisons(order: int, reset: Time, samples: int, seed: Seed) -> Iterator[Comparison]:
    """Random instances of the three definitions. Input before ``reset`` ms of silence must not matter."""
    rng = generator(seed)
    for _ in range(samples):
        one, other = (random_input(order, 30, rng, rng.uniform(0.1, 0.6)) for _ in range(2))
        cut, shift = rng.integers(5, 25, 2).tolist()
        yield Comparison("causal", (one, one.splice(other, cut)), stop=cut)
        yield Comparison("time-invariant", (one, one.shift(shift)), shift=shift)
        resumed = max(one.times, default=0) + reset
        later = other.shift(resumed - min(other.times, default=0))
        yield Comparison("resettable", (one.splice(later, resumed), later), start=resumed)


def find_counterexamples(
    transformation: Transformation, *, order: int, reset: TimeLike, samples: int = 20, seed: Seed = 0
) -> dict[str, Comparison]:
    """For each of "causal", "time-invariant" and "resettable" that fails, two random inputs that show it.

    Parameters
    ----------
    transformation : Transformation
        A function from an `Ensemble` to a `Train`.
    order : int
        The number of inputs.
    reset : TimeLike
        The silence after which earlier input must not matter.
    samples : int
        The number of tries for each property. By default 20.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    dict[str, Comparison]
        The inputs, by the name of the property that fails. It is empty if none was seen to fail.

    Examples
    --------
    >>> def foresight(inputs):
    ...     return inputs.project(0).shift(-3)
    >>> "causal" in find_counterexamples(foresight, order=1, reset=5)
    True
    """
    found: dict[str, Comparison] = {}
    whole_number(samples, "samples", 0, MOST_SAMPLES)
    for each in comparisons(
        whole_number(order, "order", 1, MOST_INPUTS), positive(reset, "reset"), samples, seed
    ):
        if each.property not in found and not each.agrees(*(Train(transformation(x)) for x in each.inputs)):
            found[each.property] = each
    return found
