"""``brian2wiring robustness``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, chosen_device
from brian2wiring_cli.task_arguments import (
    Scheduler,
    SkeletonFile,
    TaskOrAll,
    Workers,
    chosen_workers,
    task_and_skeleton,
    task_names,
)

_CLAIMS = (("pruning", 0.1), ("regrowth", 0.1), ("jitter", 0.75), ("noise", 0.75), ("size", 2.0))


def command(
    task_name: TaskOrAll,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder for the figure and its CSV.")],
    skeleton: SkeletonFile = None,
    networks: Annotated[int, typer.Option(min=1, help="Networks to sample for each point of a curve.")] = 20,
    trials: Annotated[int | None, typer.Option(min=1, help="Trials for each network.  [default: 50]")] = None,
    types_from: Annotated[
        Path | None,
        typer.Option(help="The CSV of compare-types, for the figure's first panel.  [default: ours]"),
    ] = None,
    device: DeviceName = "batch",
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Score a skeleton under pruning, jitter, noise and deletion, and at other sizes.

    If it is stopped, the same command resumes.

    \b
    Examples:
      brian2wiring robustness all -o figure7
      brian2wiring robustness timing mine.toml --networks 50 -o mine
    """
    import pandas as pd

    from brian2wiring import InputError
    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import robustness_curves
    from skeletons.robustness.files import load_type_scores, save_scores
    from skeletons.robustness.plots import robustness_figure
    from tasks.catalogue import TYPE_SCORES

    if task_name == "all" and skeleton is not None:
        raise InputError("all stands for the four skeletons that we ship. Name one task to give your own.")
    pairs = [task_and_skeleton(name, skeleton) for name in task_names(task_name)]
    types = load_type_scores(types_from or TYPE_SCORES)
    picture, table = output / "robustness.png", output / "robustness.csv"
    check_picture(picture)
    checkpoints = [output / f"robustness-{k}.checkpoint" for k in range(len(pairs))]
    curves = pd.concat(
        robustness_curves(
            task,
            loaded,
            networks=networks,
            trials=trials,
            device=chosen_device(device, None),
            seed=seed,
            checkpoint=checkpoint,
            workers=chosen_workers(workers, scheduler),
            progress=True,
        )
        for (task, loaded), checkpoint in zip(pairs, checkpoints, strict=True)
    )
    save_scores(curves, table)
    save_figure(robustness_figure(curves, types), picture)
    for checkpoint in checkpoints:
        checkpoint.unlink(missing_ok=True)
    common = curves.pivot(index="task", columns=["perturbation", "strength"], values="common")
    losses = pd.DataFrame(
        {
            f"{name}={x:g}": common["pruning", 0.0] - common[name, x]
            for name, x in _CLAIMS
            if (name, x) in common
        }
    )
    shown = losses.round(3).to_string(index_names=False)
    text = f"Loss on the common scale:\n{shown}\nWrote {picture} and {table}."
    return Result(text, {"losses": losses.to_dict("index"), "figure": picture, "table": table})
