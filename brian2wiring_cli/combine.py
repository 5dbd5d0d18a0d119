"""``brian2wiring combine``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.skeleton_arguments import GridOption, load_skeleton, parse_grid


def command(
    skeletons: Annotated[
        list[str], typer.Argument(help="Two or more TOML files, or names of shipped skeletons.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="SKELETON", help="The TOML file to write.")
    ],
    share: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A.in=B.in", help="Make one input type of these, which feeds all of them. Repeat it."
        ),
    ] = None,
    crosstalk: Annotated[
        float,
        typer.Option(metavar="P", help="The base probability between recurrent types of different parts."),
    ] = 0.0,
    grid: GridOption = None,
    as_json: Json = False,
) -> Result:
    """Superpose skeletons in one sheet. Each type is then called SKELETON.TYPE.

    \b
    Examples:
      brian2wiring combine timing-found match.toml --grid 4x4 -o both.toml
      brian2wiring combine timing longer.toml --share timing.in=longer.in --crosstalk 0.001 -o both.toml
    """
    from brian2wiring import InputError
    from brian2wiring.support.atomic import check_writable
    from skeletons import combine

    if len(skeletons) < 2:
        raise InputError(f"There is nothing to combine {skeletons[0]} with. Name two or more skeletons.")
    check_writable(output)
    parts = dict(zip(_part_names(skeletons), map(load_skeleton, skeletons), strict=True))
    size = None if grid is None else parse_grid(grid)
    combined = combine(
        parts,
        shared=[group.split("=") for group in share or ()],
        crosstalk=crosstalk,
        grid=(size.rows, size.columns) if size else None,
    )
    combined.save(output)
    text = f"Wrote {output}: {len(combined.names)} types of {', '.join(parts)}, with {combined.layout}."
    return Result(text, {"parts": list(parts), "types": combined.names, "output": output})


def _part_names(arguments: list[str]) -> list[str]:
    """Each file's stem, changed where it could not name a part."""
    import re

    names: list[str] = []
    for argument in arguments:
        name = plain = re.sub(r"[.&]", "_", stem := Path(argument).stem)
        number = 1
        while name in names:
            name = f"{plain}_{(number := number + 1)}"
        if name != stem:
            print(f'{argument} is called {name}, since a part needs a name of its own, without "." and "&".')
        names.append(name)
    return names
