"""Runs a network, and samples variables of its neurons beside its spikes."""

from collections.abc import Sequence
from dataclasses import replace

from brian2 import Quantity

from brian2wiring.activity.traces import Traces
from brian2wiring.errors import InputError
from brian2wiring.network.neurons import Selection
from brian2wiring.running.device import Device
from brian2wiring.running.simulation import planned, run_planned
from brian2wiring.running.tracer import Tracer
from brian2wiring.spikes import Spikes
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed
from brian2wiring.table import SynapseTable


def simulate_traced(
    table: SynapseTable,
    duration: Quantity,
    inputs: Spikes | None = None,
    *,
    variables: str | Sequence[str] = "v",
    neurons: Selection | None = None,
    means: str | Sequence[str] = (),
    every: Quantity | None = None,
    device: str | Device = "numpy",
    dt: Quantity | None = None,
    noise: float = 0.0,
    seed: Seed = 0,
    progress: bool = False,
) -> tuple[Spikes, Traces]:
    """`simulate`, with traces of the neurons' variables. The spikes are the same.

    Parameters
    ----------
    table, duration, inputs
        As for `simulate`.
    variables : str or list of str, default "v"
        Variables or subexpressions of the neurons' models.
    neurons : str or array_like, optional
        The neurons that each get a trace, by type, role, name, pattern or index.
    means : str or list of str, optional
        Types, roles or patterns, each of which gets the mean trace of its neurons. Without ``neurons``, the
        default is every type.
    every : Quantity, optional
        The time between samples, which is a whole number of time steps. By default one step.
    device, dt, noise, seed, progress
        As for `simulate`.

    Returns
    -------
    spikes : Spikes
        Those of all neurons.
    traces : Traces

    Raises
    ------
    InputError
        If a model lacks a variable, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this. brian2genn takes no traces.
    TooLargeError
        If the samples would not fit in memory. For a mean, Brian2 keeps those of every neuron.

    Examples
    --------
    >>> from brian2 import ms, pA
    >>> table = SynapseTable.from_matrix([[0, 5], [0, 0]]).with_current(20 * pA)
    >>> spikes, traces = simulate_traced(table, 50 * ms, neurons=[1], every=5 * ms)
    >>> traces["v"].shape
    (1, 1, 10)
    """
    device = Device.of(device)
    jobs, settings = planned([table], duration, [inputs], dt, None, noise, seed)
    steps = 1.0 if every is None else magnitude(every, "ms", "every", positive=True) / settings.dt_ms
    if steps < 0.5 or abs(steps - round(steps)) > 1e-6:
        raise InputError(f"every is {every}, but must be a multiple of the time step, {settings.dt_ms:g} ms.")
    shape, stride = (jobs[0].inputs.n_trials, settings.n_steps), min(round(steps), settings.n_steps + 1)
    tracer = Tracer(table.neurons, variables, neurons, means, shape, stride, settings.dt_ms)
    return run_planned(jobs, replace(settings, tracer=tracer), device, progress)[0], tracer.traces()
