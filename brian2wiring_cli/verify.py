"""``brian2wiring verify``"""

import textwrap
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result, Seed

if TYPE_CHECKING:
    from brian2wiring.statements import Statement

_PACKAGES = ("cloning", "formal")


def command(
    statement: Annotated[
        str | None,
        typer.Argument(
            help="A theorem's name, or cloning or formal for all of that paper's. By default all."
        ),
    ] = None,
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Write a PNG for each statement here.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="D",
            help="Run the checks whose neurons are Brian2 expressions on numpy, cython, standalone or genn.",
        ),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> Result:
    """Check the papers' theorems on examples.

    \b
    Examples:
      brian2wiring verify
      brian2wiring verify cloning --figures figures
      brian2wiring verify cloning-theorem-2 --seed 3
      brian2wiring verify formal --device standalone
    """
    from brian2wiring.support.atomic import atomic_folder
    from brian2wiring.support.figures import save_figure
    from brian2wiring.support.progress import reporting

    named, rows = _chosen(statement), []
    options: dict[str, Any] = {"device": device} if device else {}
    chosen = _on_device(named, device) if device else named
    with (
        atomic_folder(figures) if figures else nullcontext() as folder,
        reporting("Checking", len(chosen)) as report,
    ):
        for done, each in enumerate(chosen):
            report(done, each.name)
            finding = each.check(seed, **options)
            row = {"name": each.name, "holds": bool(finding.holds), "claim": each.claim}
            rows.append(row | {"checked": finding.checked, "measures": dict(finding.measures)})
            if figures and folder:
                save_figure(finding.figure(), folder / f"{each.name}.png")
                rows[-1]["figure"] = figures / f"{each.name}.png"
    holding = sum(bool(row["holds"]) for row in rows)
    summary = f"{holding} of {len(rows)} hold. These are checks on instances, and not proofs."
    skipped = [each.name for each in named if each not in chosen]
    if device:
        summary += f" They ran on {device}."
    if skipped:
        summary += f" Left out, since they take no device: {', '.join(skipped)}."
    lines = [*map(_paragraph, rows), summary + (f" The figures are in {figures}." if figures else "")]
    return Result(
        "\n".join(lines),
        {"statements": rows, "device": device, "skipped": skipped},
        succeeded=holding == len(rows),
    )


def _chosen(name: str | None) -> list["Statement"]:
    from brian2wiring.errors import InputError, suggestion

    packages = [name] if name in _PACKAGES else _PACKAGES
    known = {each.name: each for package in packages for each in import_module(package).STATEMENTS}
    if name is None or name in _PACKAGES:
        return list(known.values())
    if name not in known:
        hint = suggestion(name, [*_PACKAGES, *known])
        raise InputError(f'There is no statement "{name}".{hint} Without a name, all are checked and listed.')
    return [known[name]]


def _on_device(statements: list["Statement"], device: str) -> list["Statement"]:
    from brian2wiring.errors import InputError
    from formal.bridge.running import TARGETS
    from formal.checks import ON_ANY_DEVICE

    if device not in TARGETS:
        raise InputError(f'--device is "{device}", but the checks run on {", ".join(TARGETS)}.')
    if not (able := [each for each in statements if each.name in ON_ANY_DEVICE]):
        raise InputError(f"The check of {statements[0].name} takes no device. Leave --device out.")
    return able


def _paragraph(row: dict[str, Any]) -> str:
    heading = f"{'holds' if row['holds'] else 'FAILS'}  {row['name']}"
    sentences = (textwrap.fill(row[key], 93) for key in ("claim", "checked"))
    return "\n".join([heading, *(textwrap.indent(text, " " * 7) for text in sentences)])
