"""``brian2wiring train``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.clone import check_network
from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.skeleton_arguments import is_skeleton, load_skeleton
from brian2wiring_cli.task_arguments import TaskName, named_task


def command(
    task_name: TaskName,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="NETWORK", help="The trained network: .h5, .graphml or a folder."
        ),
    ],
    start: Annotated[
        str | None,
        typer.Option(help="A network, or a skeleton to sample one from.  [default: random wiring]"),
    ] = None,
    steps: Annotated[int, typer.Option(min=1, help="Steps of gradient descent, on 16 trials each.")] = 4000,
    under: Annotated[
        list[str] | None,
        typer.Option(
            help="A perturbation, such as clean or pruning=0.1. Repeat it, and the steps take turns."
        ),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Train every synapse of one network on a task, by gradients through its spikes.

    \b
    Examples:
      brian2wiring train timing --under clean --under pruning=0.1 -o trained.h5
      brian2wiring train rebinned --start timing-found --steps 500 -o retrained.h5
    """
    from brian2wiring import SynapseTable
    from brian2wiring.support.protection import record_read
    from skeletons import Condition, evaluate, train
    from skeletons.evaluation.task import matched_skeleton

    task, table = named_task(task_name), None
    conditions = [Condition.parse(text) for text in under or ["clean"]]
    check_network(output)
    if start and (is_skeleton(start) or not Path(start).exists()):
        table = matched_skeleton(task, load_skeleton(start)).sample(task.layout, seed)
    elif start:
        record_read(start)
        table = SynapseTable.load(start)
    trained = train(task, table, steps=steps, conditions=conditions, seed=seed, progress=True)
    trained.save(output)
    fresh = evaluate(task, trained, networks=10, device="batch", seed=seed)
    sizes = {
        "neurons": trained.n_neurons,
        "connections": trained.n_connections,
        "synapses": trained.n_synapses,
    }
    described = ", ".join(f"{size:,} {name}" for name, size in sizes.items())
    text = f"Wrote {output}: {described}. On trials that the training never saw:\n{fresh!r}"
    if unlearned := [name for name, score in fresh.by_class.items() if score <= task.chance]:
        text += f"\nThe network has not learned {', '.join(unlearned)}. Try another seed, or more steps."
    return Result(text, sizes | {"score": fresh.score, "by_class": fresh.by_class, "output": output})
