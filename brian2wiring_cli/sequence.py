"""``brian2wiring sequence``"""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, chosen_device
from brian2wiring_cli.reading import Reading, with_reading_options
from brian2wiring_cli.skeleton_arguments import is_skeleton, load_skeleton

if TYPE_CHECKING:
    from brian2wiring import SynapseTable
    from skeletons import Task


def _share(text: str) -> Any:
    return typer.Option(min=0, max=1, metavar="SHARE", help=text)


@with_reading_options
def command(
    network: Annotated[Path, typer.Argument(help="Any network or connectome, or a skeleton to sample.")],
    reading: Reading,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FASTQ", help="Write the reads.")
    ] = None,
    barcodes: Annotated[Path | None, typer.Option(metavar="CSV", help="Write each neuron's barcode.")] = None,
    figure: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw precision and recall.")] = None,
    curves: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the figure's numbers.")] = None,
    depth: Annotated[float, typer.Option(min=0, help="The mean reads of a connection, for -o.")] = 30.0,
    barcode_length: Annotated[int, typer.Option(min=1, help="The bases of a barcode, for -o.")] = 30,
    depths: Annotated[
        str, typer.Option(help="The depths to try, in mean reads of a connection.")
    ] = "1,3,10,30,100",
    barcode_lengths: Annotated[str, typer.Option(help="The barcode lengths to try.")] = "6,8,12,30",
    umi_length: Annotated[
        int, typer.Option(min=0, help="The bases of a unique molecular identifier, or 0 for none.")
    ] = 12,
    spacer: Annotated[str, typer.Option(metavar="BASES", help="What joins two barcodes.")] = "GTCAACTGGA",
    unevenness: Annotated[
        float, typer.Option(min=0, help="How unevenly molecules are amplified, as the s.d. of the logarithm.")
    ] = 0.5,
    unformed: Annotated[float, _share("The share of synapses that form no pair.")] = 0.0,
    chimeras: Annotated[float, _share("The share of reads that join two molecules.")] = 0.05,
    substitutions: Annotated[float, _share("The share of bases that are misread.")] = 0.01,
    gaps: Annotated[float, _share("The share of bases with an insertion or a deletion.")] = 0.001,
    unread: Annotated[float, _share("The share of bases that are read as N.")] = 0.0,
    shared_barcodes: Annotated[float, _share("The share of cells with the barcode of another.")] = 0.0,
    double_barcodes: Annotated[float, _share("The share of cells with two barcodes.")] = 0.0,
    task: Annotated[
        str | None, typer.Option(help="Also score each network that is cloned from reads on this task.")
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="The trials for each score.")] = 100,
    device: DeviceName = "batch",
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Simulate a barcoding experiment: write its reads, or find how deep to sequence.

    With --figure, --curves or --task, or with no output, it tries each depth and barcode length.

    \b
    Examples:
      brian2wiring sequence worm.csv -o reads.fastq.gz --barcodes truth.csv --chimeras 0.2
      brian2wiring sequence worm.csv --figure depth.png --unformed 0.3
      brian2wiring sequence timing --task timing --figure depth.png
    """
    from brian2wiring.formats.tabular import write_csv
    from brian2wiring.support.atomic import atomic_file, check_writable
    from brian2wiring.support.figures import check_picture, save_figure
    from cloning import Experiment, depth_curves, depth_figure
    from cloning.reads.files import check_reads_file
    from tasks import task_named

    checks: list[tuple[Path | None, Callable[[Path], object]]] = [
        (output, check_reads_file),
        (barcodes, check_writable),
        (figure, check_picture),
        (curves, check_writable),
    ]
    for path, check in checks:
        if path:
            check(path)
    experiment = Experiment(
        depth=depth,
        barcode_length=barcode_length,
        umi_length=umi_length,
        spacer=spacer,
        unformed=unformed,
        unevenness=unevenness,
        chimeras=chimeras,
        substitutions=substitutions,
        gaps=gaps,
        unread=unread,
        shared_barcodes=shared_barcodes,
        double_barcodes=double_barcodes,
    )
    posed = task_named(task) if task else None
    table = _network(network, reading, posed, seed)
    library, written = experiment.library(table, seed), [path for path, _ in checks if path]
    lines, fields = [], dict[str, Any](spacer=experiment.spacer, written=written)
    if figure or curves or task or not written:
        found = depth_curves(
            table,
            experiment,
            depths=_numbers(depths, float, "--depths"),
            barcode_lengths=_numbers(barcode_lengths, int, "--barcode-lengths"),
            score=_scorer(posed, table, trials, device, seed) if posed else None,
            seed=seed,
            progress=True,
        )
        lines.append(found.round(3).to_string(index=False))
        fields["curves"] = found.to_dict("records")
        if figure:
            save_figure(depth_figure(found), figure)
        if curves:
            with atomic_file(curves) as scratch:
                write_csv(scratch, {name: values.to_numpy() for name, values in found.items()})
    if output:
        library.save(output)
        lines.append(
            f"{library.n_reads:,} reads of layout {experiment.layout}, with the spacer {experiment.spacer}."
        )
        fields |= {"reads": library.n_reads, "layout": experiment.layout}
    if barcodes:
        with atomic_file(barcodes) as scratch:
            write_csv(scratch, {"neuron": table.neurons.name[library.owners], "barcode": library.barcodes})
    if written:
        lines.append(f"Wrote {', '.join(map(str, written))}.")
    return Result("\n".join(lines), fields)


def _numbers(text: str, kind: type, flag: str) -> list[Any]:
    from brian2wiring import InputError

    try:
        return [kind(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f'{flag} is "{text}", but must be numbers with commas, such as 10,30.') from None


def _network(path: Path, reading: Reading, task: "Task | None", seed: int) -> "SynapseTable":
    from brian2wiring import InputError
    from skeletons.evaluation.task import matched_network, matched_skeleton

    if is_skeleton(path):
        reading.refuse_for_skeleton(path)
        skeleton = load_skeleton(path)
        if task:
            skeleton = matched_skeleton(task, skeleton)
        return skeleton.sample(task.layout if task else None, seed=seed)
    table = reading.load(path)
    if task and (missing := sorted({*task.inputs, *task.outputs} - set(table.neurons.types))):
        raise InputError(
            f'{path} lacks the type "{missing[0]}" of {task.name}. Give a network for that task.'
        )
    return matched_network(task, table) if task else table


def _scorer(
    task: "Task", table: "SynapseTable", n_trials: int, device: str, seed: int
) -> "Callable[[SynapseTable], float]":
    """Scores networks with the neurons of ``table``, all on the same trials."""
    from brian2wiring import Device
    from brian2wiring.support.seeds import child, generator

    trials = task.trials(table.neurons.take("input"), n_trials, generator(seed, 10))
    runner = Device.of(chosen_device(device, None))

    def _score(network: "SynapseTable") -> float:
        (outcome,) = task.play([network], [trials], runner, 0.0, child(seed, 11))
        return float(task.score(task.readout(outcome), trials.targets).mean())

    return _score
