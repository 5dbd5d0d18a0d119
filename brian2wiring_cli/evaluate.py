"""``brian2wiring evaluate``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, Threads, chosen_device
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, chosen_layout
from brian2wiring_cli.task_arguments import Networks, SkeletonFile, TaskName, TrialCount, task_and_skeleton


def command(
    task_name: TaskName,
    skeleton: SkeletonFile = None,
    networks: Networks = None,
    trials: TrialCount = None,
    grid: GridOption = None,
    per_column: PerColumn = None,
    under: Annotated[str, typer.Option(help="A perturbation, such as noise=0.75 or pruning=0.1.")] = "clean",
    delete: Annotated[float, typer.Option(help="Delete this share of recurrent and output neurons.")] = 0.0,
    figure: Annotated[Path | None, typer.Option("--figure", "-o", help="Draw one network at work.")] = None,
    device: DeviceName = "numpy",
    threads: Threads = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Score a skeleton on fresh networks and fresh trials.

    \b
    Examples:
      brian2wiring evaluate timing --figure timing.png
      brian2wiring evaluate contrast mine.toml --grid 12x12 --device batch
    """
    from dataclasses import replace

    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import Condition, evaluate

    task, loaded = task_and_skeleton(task_name, skeleton)
    task.check(loaded)
    condition, chosen = Condition.parse(under), chosen_device(device, threads)
    if delete:
        condition = replace(condition, deletion=delete)
    if grid or per_column:
        condition = replace(
            condition, layout=chosen_layout(loaded.replace(layout=task.layout), grid, per_column)
        )
    if figure:
        check_picture(figure)
    result = evaluate(
        task,
        loaded,
        networks=networks,
        trials=trials,
        condition=condition,
        device=chosen,
        seed=seed,
        progress=True,
    )
    if figure:
        save_figure(task.figure(condition.network(loaded, task.layout, seed), chosen, seed), figure)
    names = ("task", "device", "score", "std", "standard_error", "by_class", "measures", "baselines")
    fields = {name: getattr(result, name) for name in names}
    fields |= dict(zip(("networks", "trials"), result.scores.shape, strict=True))
    return Result(repr(result) + (f"\nDrew {figure}." if figure else ""), fields)
