"""``brian2wiring sample``."""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, Scale, SkeletonName, sized_skeleton


def command(
    skeleton: SkeletonName,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="The network: .h5 or a folder, which keep everything, or a .csv edge list."
        ),
    ],
    grid: GridOption = None,
    per_column: PerColumn = None,
    seed: Seed = 0,
    as_json: Json = False,
    scale: Scale = 1.0,
) -> Result:
    """Sample a random network from a skeleton.

    \b
    Examples:
      brian2wiring sample cortex.toml --grid 12x12 --seed 1 -o network.h5
      brian2wiring sample potjans --scale 0.2 -o microcircuit.h5
    """
    from brian2wiring.formats import writer_for
    from brian2wiring.formats.folder import save_folder
    from brian2wiring.formats.messages import blaming
    from brian2wiring.support.atomic import check_writable

    if writer_for(output) is not save_folder:
        check_writable(output)
    sized = sized_skeleton(skeleton, grid, per_column, scale)
    with blaming(skeleton):
        table = sized.sample(seed=seed, progress=True)
    table.save(output)
    sizes = {"neurons": table.n_neurons, "connections": table.n_connections, "synapses": table.n_synapses}
    described = ", ".join(f"{size:,} {name}" for name, size in sizes.items())
    return Result(f"Wrote {output}: {described}.", sizes | {"output": output})
