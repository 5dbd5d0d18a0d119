"""``brian2wiring tune``"""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, Scale, SkeletonName, sized_skeleton
from brian2wiring_cli.stimulus_options import Duration, InputRate, RunDevice, Settle, run_options

_DEFAULTS = {
    "scale": 1.0,
    "duration": "2500ms",
    "settle": "500ms",
    "networks": 5,
    "starts": 3,
    "tolerance": 1.5,
}


def command(
    skeleton: SkeletonName,
    recordings: Annotated[
        Path,
        typer.Argument(
            help="A table with type and rate_Hz, and perhaps error_Hz, condition, stimulate, current_pA and "
            "silence."
        ),
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SKELETON", help="The TOML file to write.")
    ],
    free: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="What may change: currents, probabilities, weights, stimulus, or a pattern such as "
            "'probabilities.L4E.*'. Bounds are values, or factors such as 0.5x:2x. It may be repeated.  "
            "[default: currents]",
        ),
    ] = None,
    sheet: Annotated[str | None, typer.Option(help="Which sheet of a workbook, by name or number.")] = None,
    scale: Scale = 1.0,
    grid: GridOption = None,
    per_column: PerColumn = None,
    duration: Duration = "2500ms",
    settle: Settle = "500ms",
    rate: InputRate = None,
    networks: Annotated[int, typer.Option(min=2, help="Fresh networks on which the result is checked.")] = 5,
    starts: Annotated[int, typer.Option(min=1, help="The most attempts, each from a quieter start.")] = 3,
    tolerance: Annotated[
        float,
        typer.Option(help="The highest error that counts as reached. One rate may be twice as far off."),
    ] = 1.5,
    figure: Annotated[
        Path | None,
        typer.Option(
            metavar="PNG", help="Recorded and fitted rates. By default it is named after the output."
        ),
    ] = None,
    checkpoint: Annotated[
        Path | None,
        typer.Option(
            help="The file from which a stopped run resumes.  [default: beside the output, until done]"
        ),
    ] = None,
    device: RunDevice = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Change a skeleton until fresh networks fire at the recorded rates.

    If they cannot be reached, it says why, writes the closest skeleton that does not run away, and exits with
    status 1. After Ctrl-C or a kill, the same command resumes.

    \b
    Examples:
      brian2wiring tune potjans rates.csv --scale 0.1 --free probabilities -o tuned.toml
      brian2wiring tune mine.toml rates.csv --free currents --free 'weights.*.E=0.5x:2x' -o tuned.toml
    """
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from skeletons import RunawayError, tune

    check_writable(output)
    check_picture(figure := figure or output.with_name(f"{output.stem}_rates.png"))
    start, journal = (
        sized_skeleton(skeleton, grid, per_column, scale),
        output.with_name(f"{output.name}.checkpoint"),
    )
    options: dict[str, Any] = run_options(duration, settle, rate, device) | {
        "checkpoint": checkpoint or journal,
        "seed": seed,
    }
    options |= {"sheet": sheet, "networks": networks, "starts": starts, "tolerance": tolerance}
    failure = {"error": None, "stimulus_factor": None, "reached": False, "output": None}
    try:
        found = tune(start, recordings, free or "currents", **options)
    except KeyboardInterrupt:
        return Result(f"Interrupted. The same command resumes from {checkpoint or journal}.", failure, False)
    except RunawayError as error:
        if checkpoint is None:
            journal.unlink(missing_ok=True)
        return Result(f"{error} Nothing was written.", failure, succeeded=False)

    flags = {"scale": scale, "grid": grid, "per-column": per_column, "duration": duration, "settle": settle}
    flags |= {
        "sheet": sheet,
        "rate": rate,
        "networks": networks,
        "starts": starts,
        "tolerance": tolerance,
        "device": device,
    }
    given = [("free", each) for each in free or ()] + [
        (k, v) for k, v in flags.items() if v != _DEFAULTS.get(k)
    ]
    words = [word for flag, value in [*given, ("seed", seed)] for word in (f"--{flag}", str(value))]
    recipe = shlex.join(
        ["brian2wiring", "tune", Path(skeleton).name, recordings.name, *words, "-o", output.name]
    )
    factor = f", stimulus factor {found.stimulus_factor:g}" * (found.stimulus_factor != 1)
    notes = f"{start.notes.strip()}\n{recipe}  # error {found.error:.2f}{factor}\n".lstrip()
    found.skeleton.replace(notes=notes).save(output)
    picture = new_figure(9, 4.8)
    found.plot(picture.add_subplot())
    save_figure(picture, figure)
    if checkpoint is None:
        journal.unlink(missing_ok=True)
    kept = f" The skeleton keeps the scale {start.scale:g}, for which it holds." * (start.scale != 1)
    fields = {
        "error": found.error,
        "stimulus_factor": found.stimulus_factor,
        "reached": found.reached,
        "rates": found.rates.to_dict("records"),
        "parameters": found.parameters.to_dict("records"),
        "undetermined": found.undetermined,
        "simulations": found.simulations,
        "output": output,
        "figure": figure,
    }
    return Result(f"{found}\nWrote {output} and {figure}.{kept}", fields, found.reached)
