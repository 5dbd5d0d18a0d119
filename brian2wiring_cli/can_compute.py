"""``brian2wiring can-compute``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.paths import Dropped, FeedforwardOnly, Inputs, Output, Wiring, read_flow
from brian2wiring_cli.reading import Reading, with_reading_options


@with_reading_options
def command(
    wiring: Wiring,
    examples: Annotated[
        Path, typer.Argument(help="A table example,neuron,time_ms: every spike of the inputs and the output.")
    ],
    reading: Reading,
    inputs: Inputs = None,
    output: Output = None,
    input_window: Annotated[str, typer.Option(help="A neuron sees input younger than this.")] = "4ms",
    output_window: Annotated[str, typer.Option(help="And its own spikes younger than this.")] = "3ms",
    dt: Annotated[str, typer.Option(help="The grid on which all spikes lie.")] = "1ms",
    refractory: Annotated[str | None, typer.Option(help="By default one step.")] = None,
    timeout: Annotated[str, typer.Option(help="After this, the verdict is unknown.")] = "60s",
    save: Annotated[
        Path | None, typer.Option(metavar="JSON", help="Write the neurons of a yes here.")
    ] = None,
    examples_sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet of the examples.")
    ] = None,
    feedforward: FeedforwardOnly = False,
    dropped: Dropped = None,
    as_json: Json = False,
) -> Result:
    """Decide whether any neurons could make a wiring reproduce some examples.

    The verdict is yes, no or unknown. Only unknown exits with status 1.

    \b
    Example:
      brian2wiring can-compute wiring.csv examples.csv --input-window 5ms --save neurons.json
    """
    from brian2wiring import InputError
    from brian2wiring.formats.messages import counted, listed
    from brian2wiring.formats.tabular import TextOptions
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.quantities import parse_quantity
    from formal import can_compute, load_examples, save_neurons
    from formal.times import exact

    written = {"input_window": input_window, "output_window": output_window, "dt": dt}
    written |= {"refractory": refractory or dt, "timeout": timeout}
    times = {
        name: exact(parse_quantity(text, f"--{name.replace('_', '-')}", "ms"))
        for name, text in written.items()
    }
    for file in filter(None, (save, dropped)):
        if check_writable(file).resolve() in (wiring.resolve(), examples.resolve()):
            raise InputError(f"{file} would be overwritten, but is also read. Give another name.")
    flow, remarks, fields = read_flow(wiring, reading, inputs, output, feedforward, dropped)
    options = TextOptions(examples_sheet, **reading.only("encoding", "decimal"))
    *sources, target = flow.names([*flow.inputs, flow.output])
    given = load_examples(examples, sources, target, options)
    read = f"Read {counted(len(given), 'example')}: {listed(given)}."
    remarks.insert(0, f"{read} The inputs are {listed(sources)}, and the output is {listed([target])}.")
    verdict = can_compute(flow.table, given, inputs=flow.inputs, output=[flow.output], **times)
    if verdict.answer == "no" and fields.get("dropped_connections"):
        remarks.append("The verdict is for that part. The whole wiring may be able to do more.")
    if save and verdict.network:
        save_neurons(verdict.network, save)
        remarks.append(f"The neurons are in {save}. formal.load_neurons reads them, for Brian2.")
        fields["saved"] = save
    elif verdict.network:
        remarks.append("--save neurons.json keeps the neurons, to run them in Brian2.")
    elif save:
        remarks.append(f"There are no neurons to save, so {save} was not written.")
    fields |= {f"{name}_ms": float(time) for name, time in times.items() if name != "timeout"}
    return Result(
        "\n".join([str(verdict), *remarks]),
        {"verdict": verdict.answer, "conflict": verdict.conflict, "minimal": verdict.minimal, **fields},
        succeeded=verdict.answer != "unknown",
    )
