"""``brian2wiring evolve``"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.device_options import DeviceName
from brian2wiring_cli.part_arguments import Busy, PartName, chosen_part
from brian2wiring_cli.skeleton_arguments import load_skeleton
from brian2wiring_cli.task_arguments import Scheduler, TaskName, Workers, chosen_workers, named_task

if TYPE_CHECKING:
    from skeletons import Skeleton


def _count(text: str) -> Any:
    return typer.Option(min=1, help=f"{text}  [default: the task's]")


def command(
    task_name: TaskName,
    output: Annotated[Path, typer.Option("--output", "-o", help="The best skeleton, as TOML.")],
    generations: Annotated[int | None, _count("How long to search. Every stage grows in proportion.")] = None,
    offspring: Annotated[
        int | None, _count("Random variants of the skeleton that a generation tries.")
    ] = None,
    trials: Annotated[int | None, _count("Trials on which each variant is scored.")] = None,
    starts: Annotated[
        int | None, _count("Random skeletons to start from. Only the better ones go on.")
    ] = None,
    strategy: Annotated[
        str | None,
        typer.Option(help="gradients, or an evolution strategy alone: nes or cma.  [default: gradients]"),
    ] = None,
    step: Annotated[
        float | None, typer.Option(help="How far the variants differ at first, in logits of probability.")
    ] = None,
    types: Annotated[
        str | None,
        typer.Option(metavar="E,I", help="The numbers of excitatory and inhibitory types, such as 6,4."),
    ] = None,
    start: Annotated[str | None, typer.Option(help="A skeleton or checkpoint to improve.")] = None,
    part_name: PartName = None,
    busy: Busy = None,
    scale: Annotated[
        float | None, typer.Option(help="Search the start at this multiple of its neurons.")
    ] = None,
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="Search sigmas, offsets, weights or delays for each pair of types. Repeat it.",
        ),
    ] = None,
    target: Annotated[
        float | None,
        typer.Option(
            metavar="SCORE", help="Begin again while the score is lower, and exit with 1 if it stays so."
        ),
    ] = None,
    max_rate: Annotated[
        str | None, typer.Option(help="The mean rate that no type may exceed, such as 200Hz.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="The neuron model: GLIF1 or GLIF3.")] = None,
    freeze: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep a parameter fixed, such as sigma or weights.input."),
    ] = None,
    mask: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Keep probabilities at 0, such as probabilities.I1.out*."),
    ] = None,
    tie: Annotated[list[str] | None, typer.Option(metavar="A=B", help="Keep parameters equal.")] = None,
    bound: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=LOW:HIGH", help="Keep a parameter in a range, as in sigma=40um:120um."),
    ] = None,
    under: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PERTURBATION",
            help="Search under noise=0.75, say. Repeat it to take turns among several; clean is none.",
        ),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(
            help="The file from which a stopped search resumes.  [default: beside the output, until done]"
        ),
    ] = None,
    figure: Annotated[Path | None, typer.Option(help="Draw the learning curve.")] = None,
    device: DeviceName = "batch",
    gradients_on: Annotated[
        str | None,
        typer.Option(
            metavar="gpu", help="Run the gradient stages on JAX's GPU.  [default: our kernels, on the CPU]"
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Search for a skeleton that solves a task.

    Ctrl-C keeps the best skeleton so far, and the same command then resumes the search.

    \b
    Examples:
      brian2wiring evolve timing -o timing.toml --figure curve.png
      brian2wiring evolve motion --free offsets --free sigmas --target 0.97 -o motion.toml
      brian2wiring evolve my_module:MyTask --freeze sigma --generations 500 -o mine.toml
    """
    from brian2wiring.models import models_named
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from brian2wiring.support.quantities import parse_quantity
    from skeletons import Condition, Search, evaluate, evolve
    from skeletons.evaluation.rates import highest_rate
    from skeletons.evolution.plots import plot_learning_curve

    task, pool = named_task(task_name), chosen_workers(workers, scheduler)
    check_writable(output)
    if figure:
        check_picture(figure)
    plain = {"generations": generations, "offspring": offspring, "trials": trials, "starts": starts}
    plain |= {"strategy": strategy, "step": step, "device": None if device == "batch" else device}  # type: ignore[dict-item]
    plain |= {"target": target, "gradients_on": gradients_on}  # type: ignore[dict-item]
    settings: dict[str, Any] = plain | {
        "free": free or None,
        "max_rate": max_rate and parse_quantity(max_rate, "--max-rate", "Hz"),
        "types": types and _types(types),
        "start": _start(start, scale),
        "models": model and models_named(model),
        "frozen": freeze or None,
        "masked": mask or None,
        "tied": [group.split("=") for group in tie or ()] or None,
        "bounds": dict(map(_bound, bound or ())) or None,
        "conditions": [Condition.parse(text) for text in under or ()] or None,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    journal = checkpoint or output.with_name(f"{output.name}.checkpoint")
    part = chosen_part(task, settings["start"], part_name, busy) if start else None
    search = partial(evolve, task) if part is None else part.evolve
    found = search(seed=seed, checkpoint=journal, workers=pool, progress=True, **settings)

    flags = plain | {
        "types": types,
        "start": start,
        "part": part_name,
        "scale": scale,
        "model": model,
        "max_rate": max_rate,
        "seed": seed,
    }
    repeated = {
        "busy": busy,
        "free": free,
        "freeze": freeze,
        "mask": mask,
        "tie": tie,
        "bound": bound,
        "under": under,
    }
    recipe = _command_line(task_name, {k: [v] for k, v in flags.items() if v is not None} | repeated, output)
    earlier = f"{settings['start'].notes.strip()}\n" if start and settings["start"].notes else ""
    notes = f"{earlier}{recipe}  # {found.trials:,} trials{', interrupted' * (found.stopped != 'finished')}\n"
    found.skeleton.replace(notes=notes).save(output)
    if figure:
        curve = new_figure(7, 4.5)
        plot_learning_curve(found, curve.add_subplot())
        save_figure(curve, figure)
    fields = {"score": found.score, "trials": found.trials, "stopped": found.stopped, "output": output}
    if found.stopped != "finished":
        text = f"Interrupted. The best so far is in {output}. The same command resumes from {journal}."
        return Result(text, fields, succeeded=False)
    if checkpoint is None:
        journal.unlink(missing_ok=True)
    part = part and chosen_part(task, found.skeleton, part_name, busy)
    scored = (task, found.skeleton) if part is None else (part.task, part.skeleton)
    fresh = evaluate(*scored, device=Search.for_task(task, **settings).device, seed=seed)
    text = f"Wrote {output} after {found.trials:,} trials. On networks that the search never saw:\n{fresh!r}"
    reached = target is None or fresh.score >= target
    lines = text, highest_rate(found.rates_Hz), "" if reached else f"The score misses the target, {target:g}."
    fields |= {"score": fresh.score, "std": fresh.std, "by_class": fresh.by_class, "notes": found.notes}
    fields |= {"rates_Hz": found.rates_Hz, "highest_rate_Hz": max(found.rates_Hz.values(), default=None)}
    return Result("\n".join(filter(None, lines)), fields, succeeded=reached)


def _types(text: str) -> tuple[int, int]:
    from brian2wiring import InputError

    try:
        excitatory, inhibitory = map(int, text.split(","))
    except ValueError:
        raise InputError(
            f'--types is "{text}", but must count excitatory and inhibitory types: 6,4.'
        ) from None
    return excitatory, inhibitory


def _bound(text: str) -> tuple[str, tuple[Any, Any]]:
    """A name and its bounds, from ``sigma=40um:120um``. Either bound may be left out."""
    from brian2wiring import InputError
    from brian2wiring.support.quantities import parse_quantity

    name, _, both = text.partition("=")
    if both.count(":") != 1:
        raise InputError(f'--bound is "{text}", but must be written like sigma=40um:120um, or sigma=:120um.')
    low, high = (
        parse_quantity(part, f"--bound {name}") if part.strip() else None for part in both.split(":")
    )
    return name.strip(), (low, high)


def _start(argument: str | None, scale: float | None) -> Skeleton | None:
    from zipfile import is_zipfile

    from brian2wiring import InputError
    from brian2wiring.support.protection import record_read
    from skeletons import checkpoint_skeleton

    if not argument:
        if scale is not None:
            raise InputError("--scale is for the skeleton that --start names. Give both, or neither.")
        return None
    record_read(argument)
    start = checkpoint_skeleton(argument) if is_zipfile(argument) else load_skeleton(argument)
    return start if scale is None else start.scaled(scale)


def _command_line(task_name: str, flags: dict[str, Any], output: Path) -> str:
    """The command that repeats this search, with files by their names alone."""
    import shlex

    words = ["brian2wiring", "evolve", task_name]
    for flag, values in flags.items():
        for value in values or ():
            words += [f"--{flag.replace('_', '-')}", Path(value).name if flag == "start" else str(value)]
    return shlex.join([*words, "-o", output.name])
