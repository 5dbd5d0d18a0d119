"""Whether a clock of fixed step can carry a network."""

from brian2wiring.errors import UnsupportedError
from formal.network import Feedforward
from formal.times import Time, TimeLike, common_step, in_steps, positive, shown
from formal.trains import Ensemble

#: A clock that we choose takes no more steps than this, which is minutes on a runtime target.
_MOST_STEPS = 10**6
#: Steps are counted in 32 bits.
_COUNTABLE = 2**31 - 1


def clock_step(network: Feedforward, inputs: Ensemble, dt: TimeLike | None) -> Time:
    """``dt``, or the longest step, on which Brian2 gives exactly the spikes of the reference."""
    given = {f'The delay from "{pre}" to "{post}"': [delay] for pre, post, delay in network.synapses}
    for name, neuron in network.neurons.items():
        given[f'The resolution of "{name}"'] = [neuron.resolution]
    given["A spike time"] = list(inputs.times)
    # Only the reference knows when a neuron that sees exact ages will fire.
    exact_neurons = [name for name, neuron in network.neurons.items() if neuron.forecast]
    activity = network.run(inputs) if exact_neurons else {}
    fired = [time for name in exact_neurons for time in activity[name]]
    every = [*(delay for _, _, delay in network.synapses), *(t for each in given.values() for t in each)]
    step = common_step([*every, *fired]) if dt is None else positive(dt, "dt")
    for name, times in given.items():
        for time in times:
            in_steps(time, step, name)
    steps = int(network.end_of(inputs) // step)
    if steps > (_MOST_STEPS if dt is None else _COUNTABLE):
        remedy = "Shorten the input" if fired else "Round the times, or give dt,"
        raise UnsupportedError(
            f"No practical clock carries this run: it would take over 2^{steps.bit_length() - 1} steps. "
            f'{remedy} or run it with device="exact".'
        )
    for name in exact_neurons:
        if off := [time for time in activity[name] if time % step]:
            raise UnsupportedError(
                f'"{name}" fires at about {shown(off[0])}, between two steps of {shown(step)}. '
                'Leave dt out to get a clock that fits, or run it with device="exact".'
            )
    return step
