"""``brian2wiring can-compute``"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.paths import Dropped, FeedforwardOnly, Inputs, Output, Wiring, read_flow
from brian2wiring_cli.reading import Reading, with_reading_options

if TYPE_CHECKING:
    from formal.solver.verdict import Verdict


@with_reading_options
def command(
    wiring: Wiring,
    reading: Reading,
    examples: Annotated[
        Path | None,
        typer.Argument(help="Every spike of the inputs and the output, as CSV with example,neuron,time_ms."),
    ] = None,
    inputs: Inputs = None,
    output: Output = None,
    input_window: Annotated[str, typer.Option(help="How long a neuron remembers its input.")] = "4ms",
    output_window: Annotated[str, typer.Option(help="How long a neuron remembers its own spikes.")] = "3ms",
    dt: Annotated[str, typer.Option(help="The time step. All spikes lie on its multiples.")] = "1ms",
    refractory: Annotated[
        str | None, typer.Option(help="The refractory period. By default one step.")
    ] = None,
    timeout: Annotated[str, typer.Option(help="After this, the verdict is unknown.")] = "60s",
    recurrent: Annotated[
        bool, typer.Option("--recurrent", help="Allow cycles. Every neuron starts at rest.")
    ] = False,
    until: Annotated[
        str | None, typer.Option(metavar="50ms", help="Judge the output only before this time.")
    ] = None,
    signs: Annotated[
        bool, typer.Option("--signs", help="A positive weight only excites, a negative one only inhibits.")
    ] = False,
    signs_of: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Like --signs, but only for synapses from these neurons or types."),
    ] = None,
    shared_types: Annotated[
        bool, typer.Option("--shared-types", help="All neurons of a type must respond alike.")
    ] = False,
    delay_range: Annotated[
        str | None, typer.Option(metavar="1ms,3ms", help="Each synapse may have any delay in this range.")
    ] = None,
    delay_tolerance: Annotated[
        str, typer.Option(help="A synapse's delay may differ from the stated one by this much.")
    ] = "0ms",
    output_tolerance: Annotated[str, typer.Option(help="An output spike may be this early or late.")] = "0ms",
    shortest_memory: Annotated[
        bool, typer.Option("--shortest-memory", help="Find the shortest windows that are enough.")
    ] = False,
    lesions: Annotated[
        bool, typer.Option("--lesions", help="Find the connections without which the answer is no.")
    ] = False,
    versus: Annotated[
        Path | None,
        typer.Option(
            metavar="WIRING",
            help="Search for examples that the first wiring can reproduce and this one cannot.",
        ),
    ] = None,
    span: Annotated[
        str | None,
        typer.Option(metavar="3ms", help="With --versus and no examples, try all inputs this long."),
    ] = None,
    save_examples: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write the examples that --versus finds.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="JSON", help="If the answer is yes, write the neurons that were found."),
    ] = None,
    examples_sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The sheet to read, if the examples are a workbook.")
    ] = None,
    feedforward: FeedforwardOnly = False,
    dropped: Dropped = None,
    as_json: Json = False,
) -> Result:
    """Decide whether any neurons could make a wiring reproduce some examples.

    The verdict is yes, no or unknown. The status is 1 only if time ran out.

    \b
    Examples:
      brian2wiring can-compute wiring.csv examples.csv --input-window 5ms --save neurons.json
      brian2wiring can-compute circuit.csv examples.csv --recurrent --signs --lesions
      brian2wiring can-compute two.csv --versus one.csv --span 4ms
    """
    from brian2wiring import InputError
    from brian2wiring.formats.messages import counted, listed
    from brian2wiring.formats.tabular import TextOptions
    from brian2wiring.support.atomic import check_writable
    from formal import can_compute
    from formal.solver import files

    if not (examples or versus):
        raise InputError("Give a table of examples after the wiring, or another wiring with --versus.")
    if save_examples and not (versus and save_examples.suffix.lower() == ".csv"):
        raise InputError("--save-examples writes what --versus finds to a .csv file. Give both.")
    if recurrent and feedforward:
        raise InputError("--recurrent keeps the cycles that --feedforward drops. Choose one.")
    if signs and signs_of:
        raise InputError("--signs is for all connections, and --signs-of for some. Choose one.")
    written = {"input_window": input_window, "output_window": output_window, "dt": dt, "timeout": timeout}
    written |= {"refractory": refractory or dt, "delay_tolerance": delay_tolerance}
    optional = {"output_tolerance": output_tolerance, "until": until, "span": span}
    times = {name: _time(text, name) for name, text in (written | optional).items() if text is not None}
    delays = None if delay_range is None else [_time(text, "delay_range") for text in delay_range.split(",")]
    for file in filter(None, (save, dropped, save_examples)):
        check_writable(file)
    with _notes_of_readers() as notes:
        flow, changes, fields = read_flow(wiring, reading, inputs, output, feedforward, dropped, recurrent)
        *sources, target = flow.names([*flow.inputs, flow.output])
        other = reading.load(versus) if versus else None
    if fields.get("dropped_connections"):
        changes.append("The verdict is for that part. The whole wiring may be able to do more.")
    remarks, given = [f"The inputs are {listed(sources)}, and the output is {listed([target])}."], None
    if examples:
        options = TextOptions(examples_sheet, **reading.only("encoding", "decimal"))
        given = files.load_examples(examples, sources, target, options)
        remarks[0] = f"Read {counted(len(given), 'example')}: {listed(given)}. {remarks[0]}"
    verdict = can_compute(
        flow.table,
        given,
        inputs=flow.inputs,
        output=(output and output.strip()) if versus else [flow.output],
        recurrent=recurrent,
        signs=[word.strip() for word in signs_of.split(",")] if signs_of else signs,
        shared_types=shared_types,
        delay_range=delays,
        shortest_memory=shortest_memory,
        lesions=lesions,
        versus=other,
        **times,
    )
    verdict = replace(verdict, changes=(*notes, *changes, *verdict.changes))
    if save and verdict.network:
        files.save_neurons(verdict.network, save)
        remarks.append(f"The neurons are in {save}. formal.load_neurons reads them, for Brian2.")
        fields["saved"] = save
    elif verdict.network:
        remarks.append("--save neurons.json keeps the neurons, to run them in Brian2.")
    elif save:
        remarks.append(f"There are no neurons to save, so {save} was not written.")
    if save_examples and verdict.transformation:
        files.save_examples(verdict.transformation, sources, target, save_examples)
        remarks.append(f"The transformation is in {save_examples}.")
    elif save_examples:
        remarks.append(f"There is no transformation to save, so {save_examples} was not written.")
    finished = verdict.answer != "unknown" and not verdict.unfinished
    return Result("\n".join([str(verdict), *remarks]), _fields(verdict) | fields, succeeded=finished)


def _time(text: str, name: str) -> Any:
    from brian2wiring.support.quantities import parse_quantity
    from formal.times import exact

    return exact(parse_quantity(text.strip(), f"--{name.replace('_', '-')}", "ms"))


@contextmanager
def _notes_of_readers() -> Iterator[list[str]]:
    """Collect what the readers assume or leave out, since the verdict rests on it."""
    logger, handler, notes = logging.getLogger("brian2wiring.formats"), BufferingHandler(10**6), list[str]()
    logger.addHandler(handler)
    try:
        yield notes
    finally:
        logger.removeHandler(handler)
        notes += [record.getMessage() for record in handler.buffer]


def _fields(verdict: "Verdict") -> dict[str, Any]:
    """The verdict for ``--json``."""
    fields: dict[str, Any] = {"verdict": verdict.answer}
    for name in ("conflict", "minimal", "assumptions", "changes", "essential", "sufficient", "unfinished"):
        fields[name] = getattr(verdict, name)
    times = {
        name: getattr(verdict, name)
        for name in ("input_window", "output_window", "dt", "refractory", "until")
    }
    times["shortest_input_window"], times["shortest_output_window"] = verdict.shortest_memory or (None, None)
    fields |= {f"{name}_ms": None if time is None else float(time) for name, time in times.items()}
    if verdict.transformation is not None:
        fields["transformation"] = [
            {
                "inputs_ms": [list(map(float, train)) for train in inputs],
                "output_ms": list(map(float, output)),
            }
            for inputs, output in verdict.transformation.values()
        ]
    return fields
