"""``brian2wiring sweep``"""

from pathlib import Path
from typing import Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, Scale, SkeletonName, sized_skeleton
from brian2wiring_cli.stimulus_options import (
    Duration,
    InputRate,
    RunDevice,
    Settle,
    Silence,
    Stimulate,
    parse_stimuli,
    run_options,
)
from brian2wiring_cli.task_arguments import Scheduler, Workers, chosen_workers


def command(
    skeleton: SkeletonName,
    vary: Annotated[
        str,
        typer.Option(
            metavar="NAME=VALUES",
            help="stimulate.TYPES, weights.E.I, or any entry of the skeleton's file, such as types.E.noise. "
            "The values are a list with commas, or FIRST:LAST:COUNT.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="CSV", help="The table to write.")],
    scale: Scale = 1.0,
    grid: GridOption = None,
    per_column: PerColumn = None,
    stimulate: Stimulate = None,
    silence: Silence = None,
    duration: Duration = "2500ms",
    settle: Settle = "500ms",
    rate: InputRate = None,
    networks: Annotated[int, typer.Option(min=1, help="Fresh networks for each value.")] = 3,
    measure: Annotated[
        str,
        typer.Option(help="What to print and draw: rate_Hz, cv, fano, correlation, synchrony or peak_Hz."),
    ] = "rate_Hz",
    figure: Annotated[
        Path | None, typer.Option(metavar="PNG", help="The picture. By default it is named after the output.")
    ] = None,
    device: RunDevice = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Measure activity at several values of a stimulus or of a skeleton's entry.

    \b
    Examples:
      brian2wiring sweep paradox --vary stimulate.I=0pA:200pA:9 -o light.csv
      brian2wiring sweep coba --vary probabilities.I.E=0.015,0.02,0.03 --measure cv -o inhibition.csv
    """
    from brian2wiring.formats.frames import check_csv
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from skeletons.sweeps import check_measure, sweep

    check_csv(output)
    check_picture(figure := figure or output.with_name(f"{output.name.partition('.')[0]}.png"))
    check_measure(measure)
    name, values = _varied(vary)
    sized = sized_skeleton(skeleton, grid, per_column, scale)
    options: dict[str, Any] = run_options(duration, settle, rate, device) | {
        "workers": chosen_workers(workers, scheduler)
    }
    stimuli = parse_stimuli(stimulate, silence, sized.names, seed).values()
    found = sweep(sized, name, values, stimuli=stimuli, networks=networks, seed=seed, **options)
    found.save(output)
    picture = new_figure(8, 4.5)
    found.plot(measure, picture.add_subplot())
    save_figure(picture, figure)
    means = found.means(measure).rename_axis(index=name + f" ({found.unit})" * bool(found.unit))
    shown = means.reset_index().to_string(index=False, float_format="{:.3g}".format)
    fields = {"values": list(means.index), "unit": found.unit, measure: means.to_dict("list")}
    text = f"Wrote {output} and {figure}: the mean {measure} is\n{shown}"
    return Result(text, fields | {"output": output, "figure": figure})


def _varied(text: str) -> tuple[str, list[Any]]:
    import numpy as np

    from brian2wiring import InputError
    from brian2wiring.support.quantities import parse_quantity
    from skeletons.limits import checked_count

    name, _, listed = (each.strip() for each in text.rpartition("="))
    ends = listed.split(":")
    if not name or len(ends) not in (1, 3) or (len(ends) == 3 and not ends[2].strip()[:9].isdecimal()):
        raise InputError(f'--vary is "{text}", but must be like stimulate.I=0pA,50pA or sigma=50um:100um:6.')
    values = [
        parse_quantity(each, "A value of --vary") for each in (ends[:2] if ends[1:] else listed.split(","))
    ]
    if len({getattr(each, "dim", None) for each in values}) > 1:
        raise InputError(f'The values in "{text}" must all have a unit of one kind, even 0.')
    if ends[1:]:
        shares = np.linspace(0, 1, checked_count(int(ends[2][:12]), "values", 2))
        values = [values[0] + share * (values[1] - values[0]) for share in shares]
    return name, values
