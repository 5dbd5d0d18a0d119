"""Whether a clock of fixed step can carry a network."""

from collections.abc import Sequence

from brian2 import SpikeSource

from brian2wiring.errors import InputError, UnsupportedError
from formal.neurons.networks import Case, ConnectedNeurons
from formal.times import Time, TimeLike, common_step, exact, in_steps, positive, shown
from formal.trains import Ensemble

#: A clock that we choose takes no more steps than this, which is minutes on a runtime target.
_MOST_STEPS = 10**6
#: Steps are counted in 32 bits.
_COUNTABLE = 2**31 - 1


def clock_step(cases: Sequence[Case], dt: TimeLike | None) -> Time:
    """The step in ms on which Brian2 gives exactly the reference spikes: ``dt``, or the longest that does."""
    given: list[tuple[str, Time]] = []
    forecast: list[tuple[str, Time]] = []
    for network, inputs in cases:
        given += [(f'The delay from "{pre}" to "{post}"', delay) for pre, post, delay in network.synapses]
        given += [(f'The resolution of "{name}"', each.resolution) for name, each in network.neurons.items()]
        given += [("A spike time", time) for time in inputs.times]
        # Only the reference knows when a neuron that sees exact ages will fire.
        if exact_neurons := [name for name, neuron in network.neurons.items() if neuron.forecast]:
            activity = network.run_exactly(inputs)
            forecast += [(name, time) for name in exact_neurons for time in activity[name]]
    step = common_step(time for _, time in given + forecast) if dt is None else positive(dt, "dt")
    for name, time in given:
        in_steps(time, step, name)
    steps = int(max(network.end_of(inputs) for network, inputs in cases) // step)
    if steps > (_MOST_STEPS if dt is None else _COUNTABLE):
        remedy = "Shorten the input" if forecast else "Round the times, or give dt,"
        raise UnsupportedError(
            f"No practical clock carries this run: it would take over 2^{steps.bit_length() - 1} steps. "
            f'{remedy} or run it with device="exact".'
        )
    for name, time in forecast:
        if time % step:
            raise UnsupportedError(
                f'"{name}" fires at about {shown(time)}, between two steps of {shown(step)}. '
                'Leave dt out to get a clock that fits, or run it with device="exact".'
            )
    return step


def step_of_source(network: ConnectedNeurons, source: SpikeSource, dt: TimeLike | None) -> Time:
    """Take the step of the group that drives a network, if that can carry it."""
    if len(source) != network.order:
        raise InputError(f"The group has {len(source)} neurons for a network of order {network.order}.")
    if dt is not None and positive(dt, "dt") != exact(source.clock.dt):
        raise InputError(f"dt differs from that of the group, which is {source.clock.dt}. Leave dt out.")
    for name, neuron in network.neurons.items():
        if neuron.forecast:
            raise UnsupportedError(
                f'"{name}" fires at exact times that may fall between two steps, so its input must be '
                "known beforehand. Give spike trains in place of a group."
            )
    return clock_step([(network, Ensemble([[]] * network.order))], source.clock.dt)
