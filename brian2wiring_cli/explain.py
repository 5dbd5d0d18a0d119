"""``brian2wiring explain``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName, chosen_device
from brian2wiring_cli.task_arguments import (
    Scheduler,
    SkeletonFile,
    TaskName,
    Workers,
    chosen_workers,
    task_and_skeleton,
)


def command(
    task_name: TaskName,
    skeleton: SkeletonFile = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The smallest skeleton, as TOML.")
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(help="Draw the smallest circuit, and its types' rates.")
    ] = None,
    tolerance: Annotated[
        float, typer.Option(help="The share of the score that the smallest circuit may lose.")
    ] = 0.02,
    networks: Annotated[int, typer.Option(min=1, help="Networks to sample for each score.")] = 8,
    trials: Annotated[int | None, typer.Option(min=1, help="Trials for each network.  [default: 50]")] = None,
    device: DeviceName = "batch",
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Show what each type and connection is needed for, and find the smallest circuit that keeps the score.

    \b
    Example:
      brian2wiring explain timing mine.toml -o smallest.toml --figure circuit.png
    """
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, save_figure
    from skeletons import explain

    task, loaded = task_and_skeleton(task_name, skeleton)
    if output:
        check_writable(output)
    if figure:
        check_picture(figure)
    chosen = chosen_device(device, None)
    found = explain(
        task,
        loaded,
        tolerance=tolerance,
        networks=networks,
        trials=trials,
        device=chosen,
        seed=seed,
        workers=chosen_workers(workers, scheduler),
        progress=True,
    )
    if output:
        notes = f"{loaded.notes.strip()}\nCut down by brian2wiring explain --tolerance {tolerance:g}.\n"
        found.smallest.replace(notes=notes.lstrip()).save(output)
    if figure:
        save_figure(found.figure(chosen, seed), figure)
    fields = {"score": found.whole_score.score, "smallest_score": found.smallest_score.score}
    fields |= {"controls": found.controls, "rates_Hz": found.rates_Hz}  # type: ignore[dict-item]
    written = "".join(f"\nWrote {path}." for path in (output, figure) if path)
    return Result(
        repr(found) + written, fields | {"lesions": found.lesions.to_dict("records"), "output": output}
    )
