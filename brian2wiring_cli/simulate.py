"""``brian2wiring simulate``"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import BuildFolder, DeviceName, Threads, chosen_device
from brian2wiring_cli.reading import Reading, with_reading_options

_MOST_RATES_LISTED = 30


@with_reading_options
def command(
    network: Annotated[Path, typer.Argument(help="A network or connectome.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The spikes: .csv, .h5 or .nwb. With --no-build, a folder.")
    ],
    reading: Reading,
    duration: Annotated[str, typer.Option(help="How long to run.")] = "200ms",
    spikes: Annotated[
        Path | None, typer.Option("--input", help="The input neurons' spikes, as CSV with neuron,time_ms.")
    ] = None,
    rate: Annotated[str | None, typer.Option(help="Poisson input at this rate, such as 20Hz.")] = None,
    dt: Annotated[
        str | None, typer.Option(help="The time step. By default the network's own, or 1ms.")
    ] = None,
    noise: Annotated[
        float, typer.Option(help="Multiply each transmitted spike by a random factor within 1 ± this.")
    ] = 0.0,
    device: DeviceName = "numpy",
    threads: Threads = None,
    build_folder: BuildFolder = None,
    no_build: Annotated[
        bool, typer.Option("--no-build", help="Only write the project, to build on another machine.")
    ] = False,
    seed: Seed = 0,
    as_json: Json = False,
    settle: Annotated[str, typer.Option(help="Leave spikes before this time out of the mean rates.")] = "0ms",
    precision: Annotated[
        str, typer.Option(help="float64, or float32, which makes batch faster.")
    ] = "float64",
) -> Result:
    """Run a network, save its spikes, and print each type's mean rate.

    \b
    Examples:
      brian2wiring simulate network.h5 --duration 200ms --rate 20Hz -o spikes.csv
      brian2wiring simulate network.h5 --rate 20Hz --device genn --no-build -o project
    """
    import numpy as np

    from brian2wiring import InputError, Spikes, write_project
    from brian2wiring.formats.spike_files import SpikeRows, save_spikes
    from brian2wiring.lowering.timing import time_step
    from brian2wiring.running.simulation import simulate_in_pieces
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.quantities import parse_quantity

    if spikes and rate:
        raise InputError("--input and --rate both describe the input. Give one of them.")
    if no_build and build_folder:
        raise InputError("--no-build writes its project to --output. Leave out --build-folder.")
    length = parse_quantity(duration, "--duration", "ms")
    step = None if dt is None else parse_quantity(dt, "--dt", "ms")
    start = parse_quantity(settle, "--settle", "ms")
    if float(start) and not 0 < float(start) < float(length):
        raise InputError(f"--settle is {settle}, but must lie between 0 and the duration of {duration}.")
    chosen = replace(chosen_device(device, threads, build_folder), precision=precision)
    if not no_build:
        check_writable(output)
    table = reading.load(network)
    step = time_step([table], step)
    inputs = reading.load_spikes(spikes, table.neurons) if spikes else None
    if rate:
        if not len(table.neurons.inputs):
            raise InputError(
                f"{network} has no input neurons for --rate to drive. Name some with --input-neurons."
            )
        inputs = Spikes.poisson(
            table.neurons, parse_quantity(rate, "--rate", "Hz"), length, dt=step, seed=seed
        )
    hint = ""
    if inputs is None and len(table.neurons.inputs):
        hint = " The input neurons were silent: give --rate or --input."
    elif inputs is None and not table.features:
        hint = " There was no input: choose --input-neurons, and give them --rate or --input."
    if no_build:
        write_project(table, length, inputs, folder=output, device=chosen, dt=step, noise=noise, seed=seed)
        text = (
            f'Wrote the project for {device} to {output}. There, "sh run.sh" builds it and writes spikes.csv.'
        )
        return Result(text + hint, {"spikes": None, "device": device, "output": output})
    kind, types = table.neurons.type_index, table.neurons.types
    fired, settled = np.zeros((2, table.n_neurons), int)

    def counted(piece: Spikes) -> SpikeRows:  # numpydoc ignore=GL08
        is_late = piece.time_ms >= round(1e3 * float(start), 9)
        fired[:] += np.bincount(piece.neuron, minlength=table.n_neurons)
        settled[:] += np.bincount(piece.neuron[is_late], minlength=table.n_neurons)
        return piece._for_file()

    save_spikes(map(counted, simulate_in_pieces(table, length, inputs, chosen, step, noise, seed)), output)
    total, evoked = int(fired.sum()), int(fired.sum() - fired[table.neurons.inputs].sum())
    of_inputs = f", {total - evoked:,} of them from input neurons" if total > evoked else ""
    text = f"Wrote {output}: {total:,} spikes in {duration}{of_inputs}.{hint}"
    seconds = (1 if inputs is None else inputs.n_trials) * (float(length) - float(start)) or np.inf
    rates = dict(zip(types, (np.bincount(kind, settled) / np.bincount(kind) / seconds).tolist(), strict=True))
    if evoked and len(rates) <= _MOST_RATES_LISTED:
        listed = ", ".join(f"{name} {rate:.3g}" for name, rate in rates.items())
        text += f"\nMean rates in Hz{f' after {settle}' if float(start) else ''}: {listed}."
    elif evoked:
        text += f"\n--json gives the mean rates of the {len(rates):,} types."
    return Result(
        text, {"spikes": total, "evoked": evoked, "rates_Hz": rates, "device": device, "output": output}
    )
