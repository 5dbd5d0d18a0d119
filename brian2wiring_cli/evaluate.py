"""``brian2wiring evaluate``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, Threads, chosen_device
from brian2wiring_cli.part_arguments import Busy, PartName
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, chosen_layout, is_skeleton
from brian2wiring_cli.task_arguments import Networks, TaskName, TrialCount, named_task, task_and_skeleton


def command(
    task_name: TaskName,
    skeleton: Annotated[
        str | None,
        typer.Argument(help="A TOML file, a shipped skeleton, or one network. By default, the task's own."),
    ] = None,
    networks: Networks = None,
    trials: TrialCount = None,
    grid: GridOption = None,
    per_column: PerColumn = None,
    under: Annotated[str, typer.Option(help="A perturbation, such as noise=0.75 or pruning=0.1.")] = "clean",
    delete: Annotated[float, typer.Option(help="Delete this share of recurrent and output neurons.")] = 0.0,
    figure: Annotated[Path | None, typer.Option("--figure", "-o", help="Draw one network at work.")] = None,
    animation: Annotated[Path | None, typer.Option(help="For the ant: film an episode, as a GIF.")] = None,
    controls: Annotated[
        bool,
        typer.Option(
            "--controls", help="Also score it with shuffled spike times, without inhibition, and so on."
        ),
    ] = False,
    push: Annotated[
        float, typer.Option(min=0, help="For the ant: a push from the side each second, in m/s.")
    ] = 0.0,
    weak_leg: Annotated[
        float, typer.Option(min=0, max=1, help="For the ant: one leg loses this share of its strength.")
    ] = 0.0,
    part: PartName = None,
    busy: Busy = None,
    device: DeviceName = "numpy",
    threads: Threads = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Score a skeleton on a task, with networks and trials that no search has seen.

    \b
    Examples:
      brian2wiring evaluate timing --figure timing.png
      brian2wiring evaluate contrast mine.toml --grid 12x12 --device batch
      brian2wiring evaluate ant --delete 0.3 --networks 10 --animation ant.gif
      brian2wiring evaluate ant ant-found --push 1 --controls
    """
    from dataclasses import replace

    from brian2wiring import InputError, SynapseTable
    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import Condition, evaluate
    from skeletons import controls as scores_of_controls
    from skeletons.evaluation.networks import network_for, network_under
    from skeletons.evaluation.task import matched_skeleton
    from tasks import Ant
    from tasks.ant.pictures import check_animation, save_animation

    loaded: Any
    if skeleton and Path(skeleton).exists() and not is_skeleton(skeleton):
        if grid or per_column or controls or part or busy:
            raise InputError(
                f"--grid, --per-column, --controls, --part and --busy are for a skeleton, and {skeleton} is "
                "a network. fit makes a skeleton of it."
            )
        task = named_task(task_name)
        loaded = network_for(task, SynapseTable.load(skeleton))
    else:
        task, loaded = task_and_skeleton(task_name, skeleton, part, busy)
        loaded = matched_skeleton(task, loaded)
    condition, chosen = Condition.parse(under), chosen_device(device, threads)
    if delete:
        condition = replace(condition, deletion=delete)
    if grid or per_column:
        condition = replace(
            condition, layout=chosen_layout(loaded.replace(layout=task.layout), grid, per_column)
        )
    if (animation or push or weak_leg) and not isinstance(task, Ant):
        raise InputError(
            f"--animation, --push and --weak-leg are for the ant. For {task.name}, --figure draws a picture."
        )
    if isinstance(task, Ant) and (push or weak_leg):
        task = task.changed(push=push, weak_leg=weak_leg)
    if figure:
        check_picture(figure)
    if animation:
        check_animation(animation)
    settings: dict[str, Any] = {
        "networks": networks,
        "trials": trials,
        "condition": condition,
        "device": chosen,
    }
    result = evaluate(task, loaded, **settings, seed=seed, progress=True)
    if controls:
        result.baselines.update(scores_of_controls(task, loaded, **settings, seed=seed, progress=True))
    if figure:
        save_figure(task.figure(network_under(task, loaded, condition, seed), chosen, seed), figure)
    if animation and isinstance(task, Ant):
        save_animation(task.episode(network_under(task, loaded, condition, seed), chosen, seed), animation)
    names = ("task", "device", "score", "std", "standard_error", "by_class", "measures", "baselines")
    fields = {name: getattr(result, name) for name in names}
    fields |= dict(zip(("networks", "trials"), result.scores.shape, strict=True))
    return Result(repr(result) + "".join(f"\nDrew {path}." for path in (figure, animation) if path), fields)
