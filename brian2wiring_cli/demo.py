"""``brian2wiring demo``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture of the spikes.")] = Path(
        "demo.png"
    ),
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Grow a few untrained networks that tell time, run them in Brian2, and draw their spikes.

    \b
    Example:
      brian2wiring demo
    """
    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import evaluate
    from tasks import Timing, shipped_skeleton

    check_picture(output)
    task, skeleton = Timing(), shipped_skeleton("timing-found")
    table = skeleton.sample(seed=seed)
    result = evaluate(task, skeleton, networks=4, trials=100, seed=seed, progress=True)
    save_figure(task.figure(table, seed=seed), output)
    return Result(
        f"A skeleton of {skeleton.n_parameters} numbers grew 4 networks of {table.n_neurons} neurons "
        f"and about {round(table.n_synapses, -3):,} synapses.\n"
        f"In Brian2, with no training, they told which 50 ms bin a second wave of spikes fell into "
        f"in {result.score:.1%} of {result.scores.size} trials (chance is 25%).\n"
        f"Their raster is in {output}.",
        {"score": result.score, "output": output},
    )
