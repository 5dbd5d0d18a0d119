"""``brian2wiring import``."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.skeleton_arguments import GridOption, PerColumn, parse_grid

Weight = Annotated[
    str | None, typer.Option(metavar="5pA", help="The peak current of a synapse from a neuron of this role.")
]


def command(
    table: Annotated[Path, typer.Argument(help="Probabilities by type: a matrix, or a row for each pair.")],
    types: Annotated[Path, typer.Option(help="A table with the columns type, role and count.")],
    sigma: Annotated[
        str,
        typer.Option(
            metavar="100um|FILE",
            help="The distance at which a probability falls to 1/e, or a table of those in µm.",
        ),
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The skeleton to write, as TOML.")],
    rows: Annotated[
        str | None,
        typer.Option(metavar="source|target", help="What the matrix's rows are, if no heading says."),
    ] = None,
    drive: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TYPES", help="Add an input type that connects to these types, such as A,B or L4_*."
        ),
    ] = None,
    input_weight: Weight = None,
    excitatory_weight: Weight = None,
    inhibitory_weight: Weight = None,
    draws: Annotated[int, typer.Option(min=1, help="The most synapses between two neurons.")] = 1,
    grid: GridOption = None,
    per_column: PerColumn = None,
    sheet: Annotated[str | None, typer.Option(help="The sheet of a workbook, by name or number.")] = None,
    labels: Annotated[
        str | None,
        typer.Option(metavar="both|rows|columns|none", help="Which sides of the matrix have labels."),
    ] = None,
    delimiter: Annotated[str | None, typer.Option(help="What separates the table's cells.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark, where it is ambiguous.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The files' encoding, where it is ambiguous.")] = None,
    as_json: Json = False,
) -> Result:
    """Turn a measured table of connection probabilities into a skeleton.

    \b
    Example:
      brian2wiring import table.csv --types types.csv --sigma 100um --drive L4_Exc -o cortex.toml
    """
    from dataclasses import replace

    from brian2 import pA

    from brian2wiring.formats.tabular import TextOptions
    from brian2wiring.support.quantities import parse_quantity
    from skeletons import Weights, import_skeleton
    from skeletons.description.importing import PER_COLUMN, WEIGHTS_PA

    given = {"input": input_weight, "excitatory": excitatory_weight, "inhibitory": inhibitory_weight}
    weights = [
        usual * pA if text is None else parse_quantity(text, f"--{role}-weight", "pA")
        for (role, text), usual in zip(given.items(), WEIGHTS_PA, strict=True)
    ]
    is_file = Path(sigma).exists() or sigma.lstrip()[:1] not in "+-0123456789"
    skeleton = import_skeleton(
        table,
        types,
        sigma if is_file else parse_quantity(sigma, "--sigma", "um"),
        rows=rows,
        drive=[name.strip() for names in drive or [] for name in names.split(",") if name.strip()],
        weights=Weights(*weights),
        draws=draws,
        layout=replace(parse_grid(grid or "5x5"), per_column=per_column),
        labels=labels,
        options=TextOptions(sheet, encoding, delimiter, decimal),
    )
    skeleton.save(output)
    assumed = [
        f"--{role}-weight {w:g}pA"
        for (role, t), w in zip(given.items(), WEIGHTS_PA, strict=True)
        if t is None
    ]
    assumed += [f"--per-column {PER_COLUMN}"] * (per_column is None)
    if assumed:
        logging.getLogger("brian2wiring.skeletons").warning(
            "Assumed, as suits mouse V1: %s.", " ".join(assumed)
        )
    return Result(
        f"Wrote {output}: {len(skeleton.names)} types and {skeleton.n_parameters} parameters.",
        {"types": skeleton.names, "parameters": skeleton.n_parameters, "output": output},
    )
