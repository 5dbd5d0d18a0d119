"""``brian2wiring learn``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, chosen_device
from brian2wiring_cli.task_arguments import (
    Scheduler,
    SkeletonFile,
    Workers,
    chosen_workers,
    task_and_skeleton,
)


def command(
    task_name: Annotated[
        str,
        typer.Argument(
            metavar="TASK",
            help="As for evaluate, or swapped, rebinned or quadrant, which are new to timing-found.",
        ),
    ],
    skeleton: SkeletonFile = None,
    figure: Annotated[Path, typer.Option("--figure", "-o", help="The picture of the curves.")] = Path(
        "learning.png"
    ),
    curves: Annotated[Path | None, typer.Option(metavar="CSV", help="Write the curves' numbers.")] = None,
    learner: Annotated[
        str,
        typer.Option(
            metavar="readout|reward",
            help="A linear readout, or a three-factor rule on the outputs' synapses.",
        ),
    ] = "readout",
    examples: Annotated[
        str | None,
        typer.Option(metavar="16,64,256", help="After how many examples to test.  [default: powers of 2]"),
    ] = None,
    networks: Annotated[int, typer.Option(min=1, help="Fresh networks of each wiring.")] = 10,
    trials: Annotated[int, typer.Option(min=1, help="The trials of a test.")] = 200,
    device: DeviceName = "batch",
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Draw score against examples seen, for a skeleton's networks and two controls.

    The controls are the same networks with their wiring shuffled across types, and random skeletons with the
    same firing rates.

    \b
    Examples:
      brian2wiring learn rebinned timing-found -o rebinned.png
      brian2wiring learn swapped timing-found --learner reward --networks 4 --curves swapped.csv
    """
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from skeletons import learning_curves
    from skeletons.robustness.files import save_scores

    task, loaded = task_and_skeleton(task_name, skeleton)
    check_picture(figure)
    if curves:
        check_writable(curves)
    found = learning_curves(
        task,
        loaded,
        learner=learner,
        examples=None if examples is None else _numbers(examples),
        networks=networks,
        trials=trials,
        device=chosen_device(device, None),
        seed=seed,
        workers=chosen_workers(workers, scheduler),
        progress=True,
    )
    picture = new_figure(6.5, 4.2)
    found.plot(picture.add_subplot())
    save_figure(picture, figure)
    if curves:
        save_scores(found.scores, curves)
    fields = {name: getattr(found, name) for name in ("task", "learner", "device", "chance", "comparison")}
    fields |= {
        "scores": found.scores.to_dict("records"),
        "rates_Hz": found.rates_Hz.to_dict(),
        "figure": figure,
    }
    return Result(f"{found}\nWrote {' and '.join(str(path) for path in (figure, curves) if path)}.", fields)


def _numbers(text: str) -> list[int]:
    from brian2wiring import InputError

    try:
        return [int(each) for each in text.split(",")]
    except ValueError:
        raise InputError(f'--examples is "{text}", but must list whole numbers, as in 16,64,256.') from None
