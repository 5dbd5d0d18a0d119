"""``brian2wiring response``"""

from pathlib import Path
from typing import Annotated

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


def command(
    skeleton: SkeletonName,
    scale: Scale = 1.0,
    grid: GridOption = None,
    per_column: PerColumn = None,
    stimulate: Stimulate = None,
    silence: Silence = None,
    duration: Duration = "2500ms",
    settle: Settle = "500ms",
    rate: InputRate = None,
    networks: Annotated[int, typer.Option(min=1, help="Fresh networks whose mean is taken.")] = 3,
    figure: Annotated[Path | None, typer.Option(metavar="PNG", help="Draw the response.")] = None,
    device: RunDevice = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Predict what stimulating each type does to each other one.

    It also says whether the circuit is inhibition-stabilised.

    \b
    Example:
      brian2wiring response potjans --scale 0.1 --figure response.png
    """
    from brian2wiring.support.figures import check_picture, new_figure, save_figure
    from skeletons import linear_response

    if figure:
        check_picture(figure)
    sized = sized_skeleton(skeleton, grid, per_column, scale)
    stimuli, options = (
        parse_stimuli(stimulate, silence, sized.names, seed),
        run_options(duration, settle, rate, device),
    )
    found = linear_response(sized, stimuli.values(), networks=networks, seed=seed, **options)
    if figure:
        picture = new_figure(7.5, 6)
        found.plot(picture.add_subplot())
        save_figure(picture, figure)
    matrices = {
        name: getattr(found, name).to_dict("index") for name in ("Hz_per_pA", "amplification", "coupling")
    }
    verdicts = {
        name: getattr(found, name) for name in ("inhibition_stabilised", "excitatory_gain", "paradoxical")
    }
    return Result(
        str(found), {"rates_Hz": found.rates_Hz.to_dict(), **verdicts, **matrices, "figure": figure}
    )
