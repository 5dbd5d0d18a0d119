"""``brian2wiring doctor``"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import Threads
from brian2wiring_cli.skeleton_arguments import GridOption, chosen_layout

if TYPE_CHECKING:
    from brian2wiring import Device

_PARTS = ("prepare", "compile", "simulate")


def command(
    names: Annotated[
        list[str] | None,
        typer.Option("--device", metavar="D", help="Check this device, and fail if it does not work."),
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="Also compare spikes and speed with numpy's.")] = False,
    grid: GridOption = None,
    trials: Annotated[int, typer.Option(min=1, help="Trials for --run.")] = 100,
    scale: Annotated[
        float | None,
        typer.Option(
            metavar="K", help="Of the microcircuit that --run times on GeNN. By default 1 on a GPU, else 0.1."
        ),
    ] = None,
    threads: Threads = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Say which devices work here, and what the others lack.

    \b
    Examples:
      brian2wiring doctor
      brian2wiring doctor --run --device genn
    """
    from brian2wiring import Device, InputError
    from brian2wiring.running.device import DEVICE_NAMES
    from brian2wiring.running.diagnosis import diagnose

    if grid and not run:
        raise InputError("--grid sets the size of the network that --run simulates. Add --run.")
    if scale is not None and not (run and scale > 0):
        raise InputError("--scale sets the size of the microcircuit that --run times, and must be above 0.")
    devices = [Device(name, threads=threads) for name in dict.fromkeys(names or DEVICE_NAMES)]
    rows = {device.name: {"name": device.name, **vars(diagnose(device))} for device in devices}
    working = [device for device in devices if rows[device.name]["works"]]
    comparison = _compare(working, rows, grid, trials, seed) if run and working else []
    for device in (each for each in working if run and each.name.startswith("genn")):
        comparison += _try_genn(device, rows[device.name], scale, seed) if rows[device.name]["works"] else []
    lines = [
        f"{row['name']:<12}{'works' if row['works'] else 'does not work':<15}{row['detail']}"
        for row in rows.values()
    ]
    required = [rows[device.name] for device in (devices if names else working)]
    succeeded = all(row["works"] and row.get("same_spikes", True) for row in required)
    return Result("\n".join(lines + comparison), {"devices": list(rows.values())}, succeeded)


def _compare(
    devices: list[Device], rows: dict[str, dict[str, Any]], grid: str | None, trials: int, seed: int
) -> list[str]:
    """Run a network of the timing skeleton on numpy and on each device. Adds the findings to ``rows``."""
    from brian2 import Hz, ms

    from brian2wiring import Device, Spikes, UnsupportedError
    from brian2wiring.running.diagnosis import timed
    from tasks import shipped_skeleton

    skeleton, duration = shipped_skeleton("timing"), 200 * ms
    table = skeleton.sample(chosen_layout(skeleton, grid, None), seed=seed)
    inputs = Spikes.poisson(table.neurons, 40 * Hz, duration, n_trials=trials, seed=seed)
    reference = timed(table, duration, inputs, Device("numpy"))
    lines = [
        f"\n{table.n_neurons:,} neurons, {table.n_connections:,} connections, {trials:,} trials of 200 ms:",
        f"{'':<12}{'spikes':>12}{'as numpy':>10}" + "".join(f"{part:>11}" for part in _PARTS),
    ]
    for device in [Device("numpy"), *(device for device in devices if device.name != "numpy")]:
        row = rows.get(device.name, {})
        try:
            result = reference if device.name == "numpy" else timed(table, duration, inputs, device)
        except UnsupportedError as reason:
            row |= {"works": False, "detail": str(reason)}
            continue
        seconds, same = {part: getattr(result, part) for part in _PARTS}, result.spikes == reference.spikes
        row |= {"spikes": len(result.spikes), "same_spikes": same, "seconds": seconds}
        times = "".join(f"{value:>9.2f} s" for value in seconds.values())
        lines.append(f"{device.name:<12}{len(result.spikes):>12,}{'yes' if same else 'NO':>10}{times}")
    return lines


def _try_genn(device: Device, row: dict[str, Any], scale: float | None, seed: int) -> list[str]:
    """Check plasticity and gap junctions, and time the microcircuit. Adds the findings to ``row``."""
    from brian2wiring import TooLargeError, UnsupportedError

    scale, lines = scale or (1.0 if row["gpu"] else 0.1), []
    try:
        row["same_spikes"] &= (same := _learns_as_numpy(device, seed))
        lines.append(f"\n{device.name} with STDP and gap junctions, as numpy: {'yes' if same else 'NO'}")
        row["microcircuit"] = found = _microcircuit(device, scale, seed)
        lines += [
            f"One second of the microcircuit at scale {scale:g} in {found['precision']}, with "
            f"{found['neurons']:,} neurons and {found['synapses']:,} synapses:",
            "  " + ", ".join(f"{part} {seconds:.2f} s" for part, seconds in found["seconds"].items()),
            "  " + ", ".join(f"{name} {rate:.2f} Hz" for name, rate in found["rates_Hz"].items()),
        ]
    except TooLargeError as reason:
        lines.append(f"The microcircuit was not timed. {reason} --scale makes it smaller.")
    except UnsupportedError as reason:
        row |= {"works": False, "detail": str(reason)}
    return lines


def _learns_as_numpy(device: Device, seed: int) -> bool:
    import numpy as np
    from brian2 import Hz, ms, nS, pA

    from brian2wiring import STDP, Spikes, SynapseTable, simulate

    rng = np.random.default_rng(seed)
    counts = (rng.random((100, 100)) < 0.1) & (np.arange(100) >= 40)
    table = SynapseTable.from_matrix(counts * 1, weight=20 * pA).with_inputs(np.arange(40))
    table = table.replace(delay_ms=rng.integers(0, 3, table.n_connections))
    coupled = table.keep_connections((table.pre >= 40) & (table.pre < table.post))
    table = table.with_synapse_model(STDP.with_parameters(A_plus=0.05)).with_gap_junctions(coupled, 0.5 * nS)
    arguments = table, 200 * ms, Spikes.poisson(table.neurons, 40 * Hz, 200 * ms, n_trials=3, seed=seed)
    return simulate(*arguments, device=device) == simulate(*arguments)


def _microcircuit(device: Device, scale: float, seed: int) -> dict[str, Any]:
    """The times and the rates of Potjans and Diesmann's circuit. GeNN's published times are for float32."""
    from dataclasses import replace

    from brian2 import ms

    from brian2wiring.running.device import uses_pygenn
    from brian2wiring.running.diagnosis import timed
    from tasks import shipped_skeleton

    device = replace(device, precision="float32") if uses_pygenn(device) else device
    table = shipped_skeleton("potjans").scaled(scale).sample(seed=seed, progress=True)
    result = timed(table, 1000 * ms, None, device)
    rates = result.spikes.rates_by_type(200 * ms, 1000 * ms)
    return {
        "scale": scale,
        "precision": device.precision,
        "neurons": table.n_neurons,
        "synapses": table.n_synapses,
        "seconds": {part: getattr(result, part) for part in _PARTS},
        "rates_Hz": {name: float(rate) for name, rate in rates.items()},
    }
