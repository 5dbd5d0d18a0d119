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
    threads: Threads = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Say which devices work here, and what the others lack.

    \b
    Examples:
      brian2wiring doctor
      brian2wiring doctor --run --device genn --device cuda
    """
    from brian2wiring import Device, InputError
    from brian2wiring.running.device import DEVICE_NAMES
    from brian2wiring.running.diagnosis import diagnose

    if grid and not run:
        raise InputError("--grid sets the size of the network that --run simulates. Add --run.")
    devices = [Device(name, threads=threads) for name in dict.fromkeys(names or DEVICE_NAMES)]
    rows = {device.name: {"name": device.name, **vars(diagnose(device))} for device in devices}
    working = [device for device in devices if rows[device.name]["works"]]
    comparison = _compare(working, rows, grid, trials, seed) if run and working else []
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
