"""``brian2wiring fit``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.reading import Reading, with_reading_options


@with_reading_options
def command(
    connectome: Annotated[Path, typer.Argument(help="Any network or connectome.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SKELETON", help="The TOML file to write.")
    ],
    reading: Reading,
    neurons: Annotated[
        Path | None,
        typer.Option(
            "--types",
            "--neurons",
            metavar="FILE",
            help="A file with the neurons' types, and perhaps roles and positions.",
        ),
    ] = None,
    draws: Annotated[int, typer.Option(min=1, help="The most synapses that a pair can have.")] = 8,
    free: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND", help="Fit sigmas or offsets for each pair of types. Repeat it."),
    ] = None,
    figure: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG",
            help="The picture of observed and sampled wiring. By default it is named after the output.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Estimate the skeleton under which a connectome is most likely.

    \b
    Example:
      brian2wiring fit adjacency.csv --types cell_labels.csv -o mushroom_body.toml
    """
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import fit_skeleton

    check_writable(output)
    figure = figure or output.with_name(f"{output.stem}_fit.png")
    check_picture(figure)
    table = reading.load(connectome, neurons=neurons)
    fit = fit_skeleton(table, draws=draws, free=free or (), seed=seed, progress=True)
    save_figure(fit.figure(seed), figure)
    skeleton = fit.skeleton
    skeleton.save(output)
    hint = "\nAll neurons are of one type. Give their types with --types." * (len(skeleton.names) == 1)
    fields = {
        "types": skeleton.names,
        "parameters": fit.n_parameters,
        "prevalences": skeleton.prevalences,
        "prevalence_errors": fit.prevalence_errors,
        "probabilities": skeleton.probabilities,
        "probability_errors": fit.probability_errors,
        "sigma_um": skeleton.sigma_um[0, 0],
        "sigma_error_um": fit.sigma_error_um,
        "held_out": fit.held_out,
        "held_out_one_type": fit.held_out_one_type,
        "misfits": fit.misfits,
        "output": output,
        "figure": figure,
    }
    return Result(f"{fit}{hint}\nWrote {output} and {figure}.", fields)
