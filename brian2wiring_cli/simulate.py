"""``brian2wiring simulate``"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.activity_report import ActivityReport
from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import BuildFolder, DeviceName, Threads, chosen_device
from brian2wiring_cli.reading import Reading, with_reading_options
from brian2wiring_cli.stimulus_options import Silence, Stimulate, parse_stimuli

if TYPE_CHECKING:
    from brian2 import Quantity

    from brian2wiring import Stimulus, SynapseTable

_MOST_TRIALS = 1_000_000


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
    stimulate: Stimulate = None,
    silence: Silence = None,
    trials: Annotated[
        int | None, typer.Option(min=1, help="Repeat the run, with other noise each time.")
    ] = None,
    trace: Annotated[
        list[str] | None,
        typer.Option(metavar="VARIABLE", help="Sample a variable, such as v. It may be repeated."),
    ] = None,
    trace_neurons: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Trace this neuron, or each one of this type.")
    ] = None,
    trace_means: Annotated[
        list[str] | None,
        typer.Option(metavar="TYPE", help="Trace this type's mean.  [default: all, without --trace-neurons]"),
    ] = None,
    trace_every: Annotated[
        str | None, typer.Option(metavar="1ms", help="The time between samples.  [default: one step]")
    ] = None,
    traces: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="The traces, as .csv, .h5 or .nwb. By default named after the output."
        ),
    ] = None,
    rates_over_time: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Save each type's rate in each bin, averaged over trials."),
    ] = None,
    bin_width: Annotated[str, typer.Option("--bin", help="The bin of the rates over time.")] = "10ms",
    figure: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw a raster, rates, traces and the spectrum.")
    ] = None,
) -> Result:
    """Run a network or an experiment on it, save its spikes, and print each type's activity.

    \b
    Examples:
      brian2wiring simulate network.h5 --duration 200ms --rate 20Hz -o spikes.csv
      brian2wiring simulate network.h5 --rate 20Hz --device genn --no-build -o project
      brian2wiring simulate network.h5 --duration 1s --stimulate PV=50pA@200ms:500ms --trace v -o spikes.csv
    """
    from brian2 import ms

    from brian2wiring import Activity, InputError, Spikes, simulate_traced, write_project
    from brian2wiring.activity.traces import check_traces_file
    from brian2wiring.formats.frames import check_csv, save_frame
    from brian2wiring.formats.spike_files import save_spikes
    from brian2wiring.lowering.timing import time_step
    from brian2wiring.running.simulation import simulate_in_pieces
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, save_figure
    from brian2wiring.support.quantities import magnitude, parse_quantity, whole_number

    if spikes and rate:
        raise InputError("--input and --rate both describe the input. Give one of them.")
    if no_build and build_folder:
        raise InputError("--no-build writes its project to --output. Leave out --build-folder.")
    if spikes and trials:
        raise InputError("The file of --input decides the number of trials. Leave out --trials.")
    if not trace and (trace_neurons or trace_means or trace_every or traces):
        raise InputError("Name the variable to trace too, as in --trace v.")
    if no_build and (trace or figure or rates_over_time):
        raise InputError("--no-build runs nothing, so there are no traces, rates or figure. Leave those out.")
    if trace:
        traces = traces or output.with_name(f"{output.name.partition('.')[0]}_traces.csv")
        check_traces_file(traces)
    if rates_over_time:
        check_csv(rates_over_time)
    if figure:
        check_picture(figure)
    n_trials = whole_number(trials or 1, "--trials", maximum=_MOST_TRIALS)
    length = parse_quantity(duration, "--duration", "ms")
    step = None if dt is None else parse_quantity(dt, "--dt", "ms")
    start = parse_quantity(settle, "--settle", "ms")
    if float(start) and not 0 < float(start) < float(length):
        raise InputError(f"--settle is {settle}, but must lie between 0 and the duration of {duration}.")
    width = parse_quantity(bin_width, "--bin", "ms")
    if (figure or rates_over_time) and not 0 < magnitude(width, "ms", "--bin") <= length / ms:
        raise InputError(f"--bin is {bin_width}, but must lie between 0 and the duration of {duration}.")
    chosen = replace(chosen_device(device, threads, build_folder), precision=precision)
    if not no_build:
        check_writable(output)
    table = reading.load(network)
    if stimulate or silence:
        names = {*table.neurons.types, *table.neurons.name}
        table = _stimulated(table, parse_stimuli(stimulate, silence, names, seed), length)
    step = time_step([table], step)
    inputs = reading.load_spikes(spikes, table.neurons) if spikes else None
    if rate:
        if not len(table.neurons.inputs):
            raise InputError(
                f"{network} has no input neurons for --rate to drive. Name some with --input-neurons."
            )
        inputs = Spikes.poisson(
            table.neurons, parse_quantity(rate, "--rate", "Hz"), length, n_trials=n_trials, dt=step, seed=seed
        )
    hint = ""
    if inputs is None and len(table.neurons.inputs):
        hint = " The input neurons were silent: give --rate or --input."
    elif inputs is None and not table.features:
        hint = " There was no input: choose --input-neurons, and give them --rate or --input."
    if inputs is None and n_trials > 1:
        inputs = Spikes(table.neurons, n_trials=n_trials)
    if no_build:
        write_project(table, length, inputs, folder=output, device=chosen, dt=step, noise=noise, seed=seed)
        text = (
            f'Wrote the project for {device} to {output}. There, "sh run.sh" builds it and writes spikes.csv.'
        )
        return Result(text + hint, {"spikes": None, "device": device, "output": output})
    keeps_all = bool(figure or rates_over_time)
    report = ActivityReport(
        table.neurons, round(float(start / ms), 9), round(float(length / ms), 9), keeps_all
    )
    sampled, written = None, [output]
    if trace:
        options: dict[str, Any] = {"variables": trace, "neurons": trace_neurons, "means": trace_means or ()}
        options |= {
            "every": trace_every and parse_quantity(trace_every, "--trace-every", "ms"),
            "progress": True,
        }
        whole, sampled = simulate_traced(
            table, length, inputs, device=chosen, dt=step, noise=noise, seed=seed, **options
        )
    pieces = [whole] if trace else simulate_in_pieces(table, length, inputs, chosen, step, noise, seed)
    save_spikes(map(report.counted, pieces), output)
    if sampled and traces:
        sampled.save(traces)
    if rates_over_time:
        rates = Activity(report.spikes(), 0 * ms, length).rates_over_time(width).rename_axis(columns="type")
        save_frame(rates.stack().rename("rate_Hz").reset_index(), rates_over_time)
    if figure:
        save_figure(report.figure(sampled, width), figure)
    written += filter(None, (traces, rates_over_time, figure))
    total = int(report.fired.sum())
    evoked = total - int(report.fired[table.neurons.inputs].sum())
    of_inputs = f", {total - evoked:,} of them from input neurons" if total > evoked else ""
    text = f"Wrote {', '.join(map(str, written))}: {total:,} spikes in {duration}{of_inputs}.{hint}"
    described, measures = report.described(f" after {settle}" if float(start) else "")
    fields = {"spikes": total, "evoked": evoked, **measures, "device": device, "output": output}
    return Result(text + described * bool(evoked), fields)


def _stimulated(table: SynapseTable, stimuli: dict[str, Stimulus], duration: Quantity) -> SynapseTable:
    from brian2wiring.formats.messages import blaming, note

    for label, stimulus in stimuli.items():
        with blaming(label):
            table = table.with_stimuli(stimulus)
        if stimulus.when.start >= duration:
            note(label, ["It begins after the run has ended. Give a longer --duration."])
    return table
