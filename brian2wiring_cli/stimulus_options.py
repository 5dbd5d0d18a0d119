"""The options that describe an experiment: ``--stimulate``, ``--silence``, and how long networks run."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from brian2wiring import Stimulus

Stimulate = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TYPES=50pA[@200ms:500ms]",
        help="Add a current, or Poisson input such as 500Hz*20pA, to types or neurons that commas join. "
        "After it may follow ,ramp or ,pulses=WIDTH/PERIOD or ,waveform=FILE and ,share=0.5 and "
        ",disc=X:Y:RADIUS. It may be repeated.",
    ),
]
Silence = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TYPES[@200ms:500ms]",
        help="Keep neurons from firing. It takes pulses, share and disc too, and may be repeated.",
    ),
]
Duration = Annotated[str, typer.Option(help="The length of each run.")]
Settle = Annotated[str, typer.Option(help="Spikes before this time do not count.")]
InputRate = Annotated[
    str | None, typer.Option("--rate", help="The Poisson rate of the input neurons, if there are any.")
]
RunDevice = Annotated[
    str | None,
    typer.Option("--device", metavar="D", help="Where networks run.  [default: batch, in single precision]"),
]

_SETTINGS = ("ramp", "pulses", "waveform", "share", "disc")
_BEFORE_SETTING = re.compile(r",\s*(?=ramp\s*(?:,|$)|(?:pulses|waveform|share|disc)\s*=)")


def run_options(duration: str, settle: str, rate: str | None, device: str | None) -> dict[str, Any]:
    """The arguments that `tune`, `sweep` and `linear_response` share."""
    from brian2wiring.support.quantities import parse_quantity

    return {
        "duration": parse_quantity(duration, "--duration", "ms"),
        "settle": parse_quantity(settle, "--settle", "ms"),
        "input_rate": None if rate is None else parse_quantity(rate, "--rate", "Hz"),
        "device": device,
        "progress": True,
    }


def parse_stimuli(
    stimulate: list[str] | None, silence: list[str] | None, names: Collection[str], seed: int
) -> dict[str, Stimulus]:
    """Each stimulus, by what a message calls it. ``names`` are taken whole, even with a comma or a plus."""
    from brian2wiring.formats.messages import blaming

    stimuli = {}
    for option, texts in (("--stimulate", stimulate), ("--silence", silence)):
        for text in texts or ():
            label = f"{option} {text}"
            while label in stimuli:
                label += " again"
            with blaming(label):
                stimuli[label] = _stimulus(text, option == "--silence", names, seed)
    return stimuli


def _stimulus(text: str, silences: bool, names: Collection[str], seed: int) -> Stimulus:
    from brian2wiring import CurrentStimulus, InputError, PoissonStimulus, Silencing
    from brian2wiring.errors import suggestion
    from brian2wiring.support.quantities import parse_quantity

    head, *others = _BEFORE_SETTING.split(text)
    settings = {key.strip(): value.strip() for key, _, value in (each.partition("=") for each in others)}
    target, _, times = head.partition("@")
    target, size = (target, "") if silences else target.rpartition("=")[::2]
    if unknown := re.search(
        r",\s*([a-z]+)", f"{times} {head.partition('=')[2]} {' '.join(settings.values())}"
    ):
        raise InputError(
            f'"{unknown[1]}" is no setting, or lacks its value.{suggestion(unknown[1], _SETTINGS)}'
        )
    if not (target := target.strip()):
        example = "PV@200ms:500ms" if silences else "PV=50pA or PV=50pA@200ms:500ms"
        raise InputError(f"it must begin with the types or neurons, as in {example}.")
    words = [target] if target in names else [w.strip() for w in re.split(r",|\+(?!\s*(?:[+,]|$))", target)]
    where: dict[str, Any] = {"when": _time_course(times, settings), "seed": seed}
    if "share" in settings:
        where["share"] = _share(settings["share"])
    if "disc" in settings:
        where["disc"] = tuple(parse_quantity(each, "disc", "um") for each in _parts(settings, "disc", ":", 3))
    if silences:
        return Silencing(words, **where)
    if poisson := re.fullmatch(r"(.*Hz)\s*[*x×](.*)", size):
        rate, weight = parse_quantity(poisson[1], "the rate", "Hz"), parse_quantity(poisson[2], "the weight")
        return PoissonStimulus(words, rate, weight, **where)
    if size.strip().endswith("Hz"):
        raise InputError(f"Poisson input needs the weight of a spike too, as in {size}*20pA.")
    return CurrentStimulus(words, parse_quantity(size, "the current", "pA"), **where)


def _share(text: str) -> float:
    from brian2wiring import InputError

    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f'share is "{text}", but must be a number from 0 to 1.') from None


def _parts(settings: dict[str, str], name: str, joint: str, number: int) -> list[str]:
    from brian2wiring import InputError

    if len(parts := settings[name].split(joint)) != number:
        example = {"disc": "X:Y:RADIUS, as in 0um:0um:50um", "pulses": "WIDTH/PERIOD, as in 5ms/50ms"}[name]
        raise InputError(f'{name} is "{settings[name]}", but must be {example}.')
    return parts


def _time_course(times: str, settings: dict[str, str]) -> Any:
    from brian2wiring import InputError, Pulses, Ramp, Step, Waveform
    from brian2wiring.formats.waveforms import read_waveform
    from brian2wiring.support.quantities import parse_quantity

    first, _, last = (each.strip() for each in times.partition(":"))
    start = parse_quantity("0ms" if first in ("", "0") else first, "the start", "ms")
    stop = parse_quantity(last, "the stop", "ms") if last else None
    if len(shapes := [name for name in _SETTINGS[:3] if name in settings]) > 1:
        raise InputError(f"{' and '.join(shapes)} are both a course in time. Give one.")
    if "pulses" in settings:
        width, period = (parse_quantity(each, "pulses", "ms") for each in _parts(settings, "pulses", "/", 2))
        return Pulses(start, stop, period=period, width=width)
    if "waveform" in settings:
        if stop is not None:
            raise InputError("a waveform ends with its file. Give only a start, as in @200ms.")
        read = read_waveform(settings["waveform"])
        return Waveform(read.levels, read.dt, start + read.start)
    if "ramp" in settings and stop is None:
        raise InputError("a ramp needs its end, as in @200ms:500ms.")
    return Ramp(start, stop) if "ramp" in settings else Step(start, stop)
