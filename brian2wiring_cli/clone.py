"""``brian2wiring clone``"""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.reading import Reading, with_reading_options

if TYPE_CHECKING:
    from brian2wiring import SynapseTable
    from cloning import BarcodePairs, Cloning


def _file(kind: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=kind, help=text, show_default=False)


@with_reading_options
def command(
    connectome: Annotated[
        Path, typer.Argument(help="Any network or connectome, pairs in FASTA or reads in FASTQ.")
    ],
    reading: Reading,
    output: Annotated[
        Path | None, _file("NETWORK", "The copy: .h5, .graphml, .csv or a folder.", "--output", "-o")
    ] = None,
    mapping: Annotated[Path | None, _file("CSV", "Write which neuron each cell became.")] = None,
    method: Annotated[
        str,
        typer.Option(
            metavar="paper|parallel|local|guided",
            help="How barcodes move. paper is the published rule, and guided the fastest.",
        ),
    ] = "guided",
    dynamic_synapses: Annotated[
        bool,
        typer.Option("--dynamic-synapses", help="The paper's sparse variant, whose empty synapses move."),
    ] = False,
    epsilon: Annotated[float, typer.Option(help="How strongly different barcodes repel each other.")] = 10.0,
    gamma: Annotated[float, typer.Option(help="The exponent of the cost.")] = 2.0,
    temperature: Annotated[
        float, typer.Option(help="The temperature of the Metropolis rule, in units of the cost.")
    ] = 0.0,
    cooling: Annotated[
        float,
        typer.Option(help="Multiply the temperature by this whenever there has been one attempt a pair."),
    ] = 1.0,
    max_attempts: Annotated[
        int | None,
        typer.Option(
            min=0, help="Give up after so many attempts. By default, over 20 times the usual number."
        ),
    ] = None,
    barcodes: Annotated[Path | None, _file("FASTA", "Write the barcode pairs as DNA.")] = None,
    spacer: Annotated[
        str | None, _file("DNA", "What joins two barcodes, in FASTQ or in FASTA from elsewhere.")
    ] = None,
    history: Annotated[
        Path | None, _file("CSV", "Write the cost, the moves and the share of right connections over time.")
    ] = None,
    figure: Annotated[Path | None, _file("PNG", "Draw the matrices and the cost.")] = None,
    animation: Annotated[Path | None, _file("GIF", "Animate the matrices, by running it all again.")] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Copy a network's wiring into a blank network, by pairs of DNA barcodes.

    \b
    Examples:
      brian2wiring clone worm.csv --method paper -o copy --mapping cells.csv --figure course.png
      brian2wiring clone fly.h5 -o copy.h5 --barcodes fly.fasta.gz
    """
    from brian2wiring.formats import writer_for
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, save_figure
    from cloning import clone, save_animation
    from cloning.fasta import check_fasta
    from cloning.plots import check_animation, course_figure

    checks: list[tuple[Path | None, Callable[[Path], object]]] = [
        (output, check_network),
        (mapping, check_writable),
        (history, check_writable),
        (barcodes, check_fasta),
        (figure, check_picture),
        (animation, check_animation),
    ]
    for path, check in checks:
        if path:
            check(path)
    _check_distinct([connectome, reading.given.get("neurons")], [path for path, _ in checks], output)
    copy = clone(
        _original(connectome, reading, spacer),
        method=method,
        dynamic_synapses=dynamic_synapses,
        epsilon=epsilon,
        gamma=gamma,
        temperature=_schedule(temperature, cooling),
        max_attempts=max_attempts,
        seed=seed,
        progress=True,
    )
    if not copy.converged:
        output = mapping = None
    # A copy is of little use without its mapping, so the tables appear only once the copy has.
    with ExitStack() as together:
        if mapping:
            _write(together, mapping, _mapping(copy))
        if history:
            _write(together, history, {name: values.to_numpy() for name, values in copy.history.items()})
        if output:
            writer_for(output)(copy.table, output)
    if barcodes:
        copy.pairs.save(barcodes)
    if figure:
        save_figure(course_figure(copy), figure)
    if animation:
        save_animation(copy, animation)
    return _result(copy, [path for path in (output, mapping, barcodes, history, figure, animation) if path])


def check_network(path: Path) -> None:
    """Refuse a file or folder that a network cannot be saved to, before any long work is spent on it.

    Parameters
    ----------
    path : Path
        The output.
    """
    from brian2wiring import InputError
    from brian2wiring.formats import writer_for
    from brian2wiring.formats.folder import save_folder
    from brian2wiring.support.atomic import check_writable

    is_folder = writer_for(path) is save_folder
    if is_folder and path.is_file():
        raise InputError(f"{path} is a file. Give the name of a folder, or one that ends in .h5 or .csv.")
    check_writable(path / "synapses.csv" if is_folder else path)


def _check_distinct(read: list[Path | None], written: list[Path | None], output: Path | None) -> None:
    from brian2wiring import InputError

    def files_of(folder: Path | None) -> list[Path]:
        return [folder / name for name in ("neurons.csv", "synapses.csv", "network.toml")] if folder else []

    taken = {path.resolve() for path in [*read, *files_of(read[0])] if path}
    for path in filter(None, [*written, *files_of(output)]):
        if path.resolve() in taken:
            raise InputError(f"{path} is also read or written, and would be lost. Give it another name.")
        taken.add(path.resolve())


def _original(path: Path, reading: Reading, spacer: str | None) -> "SynapseTable | BarcodePairs":
    from brian2wiring import InputError
    from brian2wiring.formats.sequences import FASTQ_SUFFIXES
    from cloning import BarcodePairs, wiring_from_reads
    from cloning.fasta import SUFFIXES

    if path.name.lower().endswith(FASTQ_SUFFIXES):
        if spacer is None:
            raise InputError(f"{path} holds reads. Name the bases between its two barcodes with --spacer.")
        reading.refuse_for_reads(path)
        print(found := wiring_from_reads(path, spacer, progress=True))
        return found.table
    if not path.name.lower().endswith(SUFFIXES):
        if spacer is not None:
            raise InputError(f"--spacer is for FASTA and FASTQ, but {path} is neither. Remove it.")
        return reading.load(path)
    for name in reading.given.keys() - {"encoding"}:
        raise InputError(f"--{name.replace('_', '-')} is for a connectome, but {path} is FASTA. Remove it.")
    return BarcodePairs.load(path, spacer=spacer, **reading.only("encoding"))


def _schedule(temperature: float, cooling: float) -> float | Callable[[int], float]:
    import math

    from brian2wiring.support.quantities import fraction

    fraction(temperature, "--temperature", math.inf)
    if fraction(cooling, "--cooling") == 1:
        return temperature
    return lambda rounds: temperature * cooling**rounds


def _mapping(copy: "Cloning") -> dict[str, Any]:
    import numpy as np

    from brian2wiring.formats.tabular.writing import Names

    neurons = Names(copy.neuron_of_cell, copy.pairs.to_table().neurons.name)
    return {"cell": Names(np.arange(len(neurons.names)), copy.table.neurons.name), "neuron": neurons}


def _write(stack: ExitStack, path: Path, columns: dict[Any, Any]) -> None:
    from brian2wiring.formats.tabular import write_csv
    from brian2wiring.support.atomic import atomic_file

    write_csv(stack.enter_context(atomic_file(path)), columns)


def _result(copy: "Cloning", written: list[Path]) -> Result:
    original, last = copy.pairs.to_table(), copy.history.iloc[-1]
    sizes = {
        "neurons": original.n_neurons,
        "connections": original.n_connections,
        "synapses": original.n_synapses,
    }
    for_each_pair = copy.attempts / max(len(copy.pairs), 1)
    effort = f"{copy.attempts:,} attempts ({for_each_pair:,.0f} a pair, {copy.method})"
    if copy.converged:
        text = f"Cloned {original.n_neurons:,} neurons and {len(copy.pairs):,} pairs exactly in {effort}."
    else:
        right = round(copy.share_right * len(copy.pairs))
        text = (
            f"The barcodes did NOT converge in {effort}: {right:,} of {len(copy.pairs):,} connections are "
            "right. No copy and no mapping were written. Raise --max-attempts, lower --temperature, or "
            "keep --epsilon at 1 or more and --gamma at 2."
        )
    fields = {"converged": copy.converged, "attempts": copy.attempts, "method": copy.method, **sizes}
    fields |= {"share_right": copy.share_right, "cost": last.cost, "lowest_cost": copy.lowest_cost}
    fields |= {
        "accepted": {kind: int(last[kind]) for kind in ("flips", "jumps", "swaps")},
        "written": written,
    }
    files = f"\nWrote {', '.join(map(str, written))}." if written else ""
    return Result(text + files, fields, succeeded=copy.converged)
