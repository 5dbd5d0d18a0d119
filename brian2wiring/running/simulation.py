"""Runs networks on any device, with the same result on each."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from math import inf
from typing import Any

from brian2 import Quantity, ms

from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.lowering.timing import InputSteps, time_step_ms
from brian2wiring.network.neurons import Selection
from brian2wiring.running.batch import Batch
from brian2wiring.running.compiled.running import run_compiled, write_unbuilt
from brian2wiring.running.device import Device, Job, Settings, tell_once, uses_pygenn
from brian2wiring.running.on_genn import run_on_genn
from brian2wiring.running.runtime import run_at_runtime
from brian2wiring.spikes import Spikes, step_count
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.progress import part_of, reporting
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from brian2wiring.table import SynapseTable


def simulate(
    table: SynapseTable,
    duration: Quantity,
    inputs: Spikes | None = None,
    *,
    device: str | Device = "numpy",
    dt: Quantity | None = None,
    record: Selection | None = None,
    noise: float = 0.0,
    seed: Seed = 0,
    progress: bool = False,
) -> Spikes:
    """Run a network from rest, once for each trial of ``inputs``, and return its spikes.

    ``seed`` matters only for that noise and for models that draw random numbers, which each device draws
    in its own way.

    Parameters
    ----------
    table : SynapseTable
        The network.
    duration : Quantity
        The simulated time. A step that has begun counts whole.
    inputs : Spikes, optional
        The spikes of the input neurons, for one trial or many. Without them, no input fires.
    device : str or Device, default "numpy"
        Where to run: ``"numpy"``, ``"cython"``, ``"batch"``, ``"standalone"``, ``"genn"`` or ``"cuda"``, or a
        `Device` with options.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    record : str or array_like, optional
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Spikes
        The spikes of the recorded neurons, in every trial.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.

    Examples
    --------
    >>> from brian2 import Hz, pA
    >>> table = SynapseTable.from_matrix([[0, 5], [0, 0]], weight=20 * pA).with_inputs([0])
    >>> inputs = Spikes.poisson(table.neurons, 100 * Hz, 200 * ms, n_trials=3)
    >>> simulate(table, 200 * ms, inputs) == simulate(table, 200 * ms, inputs, device="batch")
    True
    """
    return simulate_many(
        [table],
        duration,
        [inputs],
        device=device,
        dt=dt,
        record=record,
        noise=noise,
        seed=seed,
        progress=progress,
    )[0]


def simulate_many(
    tables: Sequence[SynapseTable],
    duration: Quantity,
    inputs: Sequence[Spikes | None],
    *,
    device: str | Device = "numpy",
    dt: Quantity | None = None,
    record: Selection | None = None,
    noise: float = 0.0,
    seed: Seed = 0,
    progress: bool = False,
) -> list[Spikes]:
    """`simulate` for several networks, each with its own inputs. Brian2 runs them side by side.

    Parameters
    ----------
    tables : Sequence[SynapseTable]
        The networks.
    duration : Quantity
        The simulated time. A step that has begun counts whole.
    inputs : Sequence[Spikes or None]
        For each network, the spikes of its input neurons, or None.
    device : str or Device, default "numpy"
        Where to run: ``"numpy"``, ``"cython"``, ``"batch"``, ``"standalone"``, ``"genn"`` or ``"cuda"``, or a
        `Device` with options.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    record : str or array_like, optional
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    list[Spikes]
        The spikes of each network.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.
    """
    device = Device.of(device)
    return run_planned(*planned(tables, duration, inputs, dt, record, noise, seed), device, progress)


def run_planned(jobs: Sequence[Job], settings: Settings, device: Device, progress: bool) -> list[Spikes]:
    """The spikes of each job."""
    if device.name == "batch":
        try:
            with reporting("Simulating on batch", 1.0, progress) as report:
                return _run_in_batches(jobs, settings, device, report)
        except UnsupportedError as reason:
            tell_once(f"{reason} It runs on Brian2 instead.")
            device = Device("numpy")
    with reporting(f"Simulating on {device.name}", 1.0, progress) as report:
        if uses_pygenn(device):
            return run_on_genn(jobs, settings, device, report)
        run = run_compiled if device.compiles_a_project else run_at_runtime
        return run(jobs, settings, device, report)


def simulate_in_pieces(
    table: SynapseTable,
    duration: Quantity,
    inputs: Spikes | None,
    device: Device,
    dt: Quantity | None,
    noise: float,
    seed: Seed,
) -> Iterator[Spikes]:
    """The spikes of `simulate`, with its progress shown. The engine gives one trial a second at a time."""
    batch = None
    if device.name == "batch" and (inputs is None or inputs.n_trials == 1) and duration > 1000 * ms:
        options: dict[str, Any] = {"precision": device.precision, "threads": device.threads}
        # `simulate` gives the reason for a refusal, and falls back on Brian2.
        with suppress(UnsupportedError):
            batch = Batch(table, dt=dt, noise=noise, seed=child(seed, 0), **options)
    if batch is None:
        yield simulate(table, duration, inputs, device=device, dt=dt, noise=noise, seed=seed, progress=True)
    else:
        yield from batch.stream(duration, inputs, progress=True)


def write_project(
    table: SynapseTable,
    duration: Quantity,
    inputs: Spikes | None = None,
    *,
    folder: PathLike,
    device: str | Device,
    dt: Quantity | None = None,
    record: Selection | None = None,
    noise: float = 0.0,
    seed: Seed = 0,
) -> None:
    """Write the code that `simulate` would build on ``standalone``, ``genn`` or ``cuda``, and build nothing.

    This needs neither GeNN nor CUDA nor a GPU. On a machine that has them, ``sh run.sh`` in ``folder``
    builds and runs the project and writes ``spikes.csv``, without brian2wiring or Brian2.

    Parameters
    ----------
    table : SynapseTable
        The network.
    duration : Quantity
        The simulated time. A step that has begun counts whole.
    inputs : Spikes, optional
        The spikes of the input neurons, for one trial or many. Without them, no input fires.
    folder : str or Path
        A new or empty folder, or one that holds an earlier project for that device.
    device : str or Device
        ``"standalone"``, ``"genn"`` or ``"cuda"``, or such a `Device`.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    record : str or array_like, optional
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.
    """
    device = Device.of(device)
    if not device.compiles_a_project:
        raise InputError(f"{device.name} has no project to write. Choose standalone, genn4 or cuda.")
    jobs, settings = planned([table], duration, [inputs], dt, record, noise, seed)
    write_unbuilt(jobs[0], settings, device, folder)


def planned(
    tables: Sequence[SynapseTable],
    duration: Quantity,
    inputs: Sequence[Spikes | None],
    dt: Quantity | None = None,
    record: Selection | None = None,
    noise: float = 0.0,
    seed: Seed = 0,
) -> tuple[list[Job], Settings]:
    """The arguments of `simulate_many`, checked, as the work to hand to a device."""
    dt_ms = time_step_ms(tables, dt)
    if len(tables) != len(inputs):
        raise InputError(f"There are {len(tables)} networks but {len(inputs)} inputs. Give one for each.")
    settings = Settings(
        step_count(duration, dt_ms), dt_ms, record, fraction(noise, "noise", inf), child(seed)
    )
    return _jobs(tables, inputs, settings), settings


def _jobs(tables: Sequence[SynapseTable], inputs: Sequence[Spikes | None], settings: Settings) -> list[Job]:
    """Networks that share their input, as in a search, share its schedule too."""
    schedules: dict[tuple[int, tuple[str, ...]], InputSteps] = {}
    jobs = []
    for table, spikes in zip(tables, inputs, strict=True):
        key = (id(spikes), tuple(table.neurons.name[table.neurons.inputs]))
        if key not in schedules:
            schedules[key] = InputSteps.of(spikes, table.neurons, settings.dt_ms, settings.n_steps)
        jobs.append(Job(table, schedules[key]))
    return jobs


def _run_in_batches(
    jobs: Sequence[Job], settings: Settings, device: Device, report: Callable[[float], None]
) -> list[Spikes]:
    results, dt = [], settings.dt_ms * ms
    for index, job in enumerate(jobs):
        batch = Batch(
            job.table,
            job.inputs.n_trials,
            dt=dt,
            precision=device.precision,
            record=settings.record,
            noise=settings.noise,
            seed=child(settings.seed, index),
            threads=device.threads,
        )
        own_report = part_of(report, index / len(jobs), 1 / len(jobs))
        results.append(batch._run(job.inputs, own_report, goes_on=False, tracer=settings.tracer))
    return results
