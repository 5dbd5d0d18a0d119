"""``brian2wiring paths``, and the options that it shares with ``can-compute``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.reading import Reading, with_reading_options

if TYPE_CHECKING:
    from formal.wirings.graph import Flow

Wiring = Annotated[Path, typer.Argument(help="A network or connectome.")]
Inputs = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,C",
        help="The input neurons or types. By default those of the role input, or those that only send.",
    ),
]
Output = Annotated[
    str | None,
    typer.Option(
        metavar="NEURON",
        help="The output neuron. By default that of the role output, or the one that only receives.",
    ),
]
FeedforwardOnly = Annotated[
    bool, typer.Option("--feedforward", help="Drop the connections that close cycles, and say which.")
]
Dropped = Annotated[Path | None, typer.Option(metavar="CSV", help="List the dropped connections here.")]


@with_reading_options
def command(
    wiring: Wiring,
    reading: Reading,
    inputs: Inputs = None,
    output: Output = None,
    feedforward: FeedforwardOnly = False,
    dropped: Dropped = None,
    as_json: Json = False,
) -> Result:
    """Tell whether a wiring is path-plural: whether its inputs all meet only at the output.

    \b
    Example:
      brian2wiring paths worm.csv --inputs ASHL,AWCL,AFDL --output AVAL --feedforward
    """
    from formal import path_plurality

    flow, remarks, fields = read_flow(wiring, reading, inputs, output, feedforward, dropped)
    answer = path_plurality(flow.table, flow.inputs, [flow.output])
    if answer and fields.get("dropped_connections"):
        remarks.append("The answer is for that part. In the whole wiring, the inputs may meet sooner.")
    return Result(
        "\n".join([str(answer), *remarks]),
        {
            "path_plural": bool(answer),
            "witness": next(iter(answer.witnesses), None),
            **vars(answer),
            **fields,
        },
    )


def read_flow(
    wiring: Path,
    reading: Reading,
    inputs: str | None,
    output: str | None,
    feedforward: bool,
    dropped: Path | None,
    recurrent: bool = False,
) -> tuple["Flow", list[str], dict[str, Any]]:
    """Read a wiring, and take its feedforward part if that is asked for.

    Parameters
    ----------
    wiring : Path
        The file.
    reading : Reading
        The reading options.
    inputs : str or None
        The value of ``--inputs``.
    output : str or None
        The value of ``--output``.
    feedforward : bool
        Whether to drop the connections that close cycles.
    dropped : Path or None
        The CSV file in which to list them.
    recurrent : bool, default False
        Whether cycles are allowed.

    Returns
    -------
    tuple of (Flow, list of str, dict)
        The wiring, and what was dropped, in sentences and for ``--json``.
    """
    from brian2wiring import InputError
    from brian2wiring.formats.messages import blaming
    from brian2wiring.formats.tabular import write_csv
    from brian2wiring.support.atomic import atomic_file
    from formal.wirings.graph import Flow, acyclic_flow, feedforward_part

    if dropped and not feedforward:
        raise InputError("--dropped lists what --feedforward drops. Give both.")
    if dropped and dropped.suffix.lower() != ".csv":
        raise InputError(f"--dropped is {dropped}, but must end in .csv.")
    table = reading.load(wiring)
    names = None if inputs is None else [word.strip() for word in inputs.split(",") if word.strip()]
    with blaming(wiring):
        flow = (Flow.of if feedforward or recurrent else acyclic_flow)(
            table, names, output and output.strip()
        )
    if not feedforward:
        return flow, [], {}
    part = feedforward_part(table, flow.inputs, [flow.output])
    if dropped:
        rows = part.dropped.to_frame()[["pre", "post", "count", "reason"]]
        with atomic_file(dropped) as scratch:
            write_csv(scratch, {name: rows[name].to_numpy() for name in rows})
    fields = {"dropped_connections": part.dropped.n_connections, "dropped_synapses": part.dropped.n_synapses}
    listing = f" They are listed in {dropped}." if dropped else ""
    return Flow(part.kept.chemical, flow.inputs, flow.output), [f"{part}{listing}"], fields
