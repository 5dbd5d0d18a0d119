"""Brian2's runtime targets, ``numpy`` and ``cython``."""

import gc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from brian2 import Clock, Network, ms, second
from brian2.codegen.runtime.cython_rt import CythonCodeObject
from brian2.devices.device import runtime_device

from brian2wiring.errors import UnsupportedError
from brian2wiring.running.device import Device, Job, Settings
from brian2wiring.running.side_by_side import Fired, Model, run_side_by_side
from brian2wiring.spikes import Spikes
from brian2wiring.support.brian2_state import using
from brian2wiring.support.seeds import Seed, child

# Larger models run no faster for each synapse, and only take more memory.
_MOST_SYNAPSES = 12e6


@contextmanager
def at_runtime(target: str, seed: Seed = 0) -> Iterator[None]:
    """Make Brian2 run on ``target`` with ``seed``, and then leave it and NumPy as they were."""
    with using(runtime_device, {"codegen.target": target}):
        if target == "cython" and not CythonCodeObject.is_available():
            raise UnsupportedError("The cython device needs a C++ compiler. Install one, or choose numpy.")
        clock, random = runtime_device.defaultclock, runtime_device.get_random_state()
        try:
            # A run moves its clock on, and the script's own must stay where it is.
            runtime_device.defaultclock = Clock(dt=0.1 * ms, name="defaultclock")
            runtime_device.seed(int(child(seed).generate_state(1)[0]))
            yield
        finally:
            runtime_device.defaultclock = clock
            runtime_device.set_random_state(random)


def run_at_runtime(
    jobs: Sequence[Job], settings: Settings, device: Device, report: Callable[[float], None]
) -> list[Spikes]:
    """The spikes of each job."""

    def run(model: Model, advance: Callable[[float], None]) -> Fired:
        if device.name == "cython":
            # While an earlier model exists, Brian2 gives this one's code other names, and compiles it again.
            gc.collect()
        circuit = model.circuit()
        Network(circuit).run(
            settings.n_steps * settings.dt_ms * ms,
            report=lambda elapsed, completed, start, duration: advance(completed),
            report_period=0.5 * second,
            namespace={},
        )
        model.warn_if_not_finite((name, own, each.get_value()) for name, own, each in circuit._integrated())
        model.take_traces([(name, own, each.get_value()) for name, own, each in circuit._sampled()])
        spikes, large = circuit.spikes(), circuit.table.n_connections > _MOST_SYNAPSES / 4
        del circuit
        if large:
            # Brian2's objects refer to each other, so their arrays would otherwise stay in memory.
            gc.collect()
        return spikes.neuron, spikes.time_ms

    with at_runtime(device.name, settings.seed):
        return run_side_by_side(jobs, settings, run, _MOST_SYNAPSES, report)
