"""``brian2wiring convert``"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.reading import Reading, with_reading_options

if TYPE_CHECKING:
    from brian2wiring import SynapseTable


@with_reading_options
def command(
    source: Annotated[
        Path, typer.Argument(metavar="IN", help="Any network or connectome, or reads in FASTQ or FASTA.")
    ],
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="A .h5, .graphml, .csv or .json file, or a folder.")
    ],
    reading: Reading,
    spacer: Annotated[
        str | None, typer.Option(metavar="BASES", help="What joins the two barcodes of a read.")
    ] = None,
    mates: Annotated[
        str | None,
        typer.Option(metavar="FASTQ", help="The second reads of pairs, or none. By default found by name."),
    ] = None,
    layout: Annotated[
        str | None, typer.Option(metavar="'12U 30B S 30B'", help="The parts of a read. By default inferred.")
    ] = None,
    min_reads: Annotated[
        int | None,
        typer.Option(
            min=1, help="The reads that a pair needs to count as a connection. By default estimated."
        ),
    ] = None,
    no_umis: Annotated[bool, typer.Option("--no-umis", help="Count reads, even if they have UMIs.")] = False,
    figure: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Draw how many reads the pairs of barcodes have.")
    ] = None,
    as_json: Json = False,
    simulator: Annotated[
        str | None,
        typer.Option(metavar="pynn|nest|bmtk", help="What is to run a .json circuit. By default pynn."),
    ] = None,
    spikes: Annotated[
        Path | None, typer.Option("--input", help="The spikes of a .json circuit's input neurons.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option(help="How long a .json circuit is to run. By default 200ms.")
    ] = None,
    dt: Annotated[
        str | None, typer.Option(help="A .json circuit's time step. By default the network's own, or 1ms.")
    ] = None,
    seed: Seed = 0,
) -> Result:
    """Write a connectome as SONATA, GraphML or CSV, or find the wiring in sequencing reads.

    A .json file is a SONATA circuit that runs in PyNN, NEST or BMTK.

    \b
    Examples:
      brian2wiring convert worm.xlsx worm.h5 --weight 20pA
      brian2wiring convert connections.csv.gz fly --neurons classes.csv
      brian2wiring convert network.h5 circuit.json --simulator nest --input spikes.csv --duration 1s
      brian2wiring convert reads.fastq.gz wiring.csv --spacer GTCAACTGGA --figure reads.png
    """
    from brian2wiring import InputError
    from brian2wiring.errors import counted
    from brian2wiring.formats import writer_for
    from brian2wiring.formats.sequences import holds_sequences
    from brian2wiring.support.quantities import parse_quantity

    write, account, details = writer_for(output), "", dict[str, Any]()
    is_circuit = output.suffix.lower() == ".json"
    if not is_circuit and (simulator or spikes or duration or dt):
        raise InputError(
            f"--simulator, --input, --duration and --dt are for a circuit, but {output} is no .json file."
        )
    length = parse_quantity(duration or "200ms", "--duration", "ms")
    step = None if dt is None else parse_quantity(dt, "--dt", "ms")
    if spacer is not None:
        reading.refuse_for_reads(source)
        options = {"mates": mates, "layout": layout, "min_reads": min_reads, "umis": not no_umis}
        table, account, details = _from_reads(source, output, spacer, figure, options)
    elif mates or layout or min_reads or no_umis or figure or holds_sequences(source):
        raise InputError(f"To take {source} as reads, name the bases between its two barcodes with --spacer.")
    else:
        table = reading.load(source)
    if is_circuit:
        inputs = reading.load_spikes(spikes, table.neurons) if spikes else None
        table.export(output, (simulator or "pynn").lower(), length, inputs, dt=step, seed=seed)
    else:
        write(table, output)
    fields = {"neurons": table.n_neurons, "connections": table.n_connections, "synapses": table.n_synapses}
    sizes = ", ".join(counted(number, what.removesuffix("s")) for what, number in fields.items())
    record = table.reading and table.reading.to_dict()
    return Result(
        f"{account}Wrote {output}: {sizes}.", fields | {"output": output, "reading": record} | details
    )


def _from_reads(
    source: Path, output: Path, spacer: str, figure: Path | None, options: dict[str, Any]
) -> tuple["SynapseTable", str, dict[str, Any]]:
    """The wiring, and what became of the reads in words and in numbers."""
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from brian2wiring_cli.clone import check_network
    from cloning import plot_read_counts, wiring_from_reads

    check_network(output)
    if figure:
        check_picture(figure)
    found = wiring_from_reads(source, spacer, progress=True, **options)
    if figure:
        picture = new_figure(7, 4.5)
        plot_read_counts(found, picture.add_subplot())
        save_figure(picture, figure)
    names = ("fates", "layout", "share_fitting", "mates", "umis", "distance", "distances", "min_reads")
    details = {name: getattr(found, name) for name in names}
    return found.table, f"{found}\n", {"reads": found.n_reads} | details
