"""``brian2wiring convert``"""

from pathlib import Path
from typing import Annotated

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.reading import Reading, with_reading_options


@with_reading_options
def command(
    source: Annotated[Path, typer.Argument(metavar="IN", help="Any network or connectome.")],
    output: Annotated[
        Path, typer.Argument(metavar="OUT", help="A .h5, .graphml, .csv or .json file, or a folder.")
    ],
    reading: Reading,
    as_json: Json = False,
) -> Result:
    """Write a connectome as SONATA, GraphML or CSV.

    A .json file is a SONATA circuit with its tables of types, as BMTK and PyNN need it.

    \b
    brian2wiring convert worm.xlsx worm.h5 --weight 20pA
    brian2wiring convert connections.csv.gz fly --neurons classes.csv
    """
    from brian2wiring.errors import counted
    from brian2wiring.formats import writer_for

    write = writer_for(output)
    table = reading.load(source)
    write(table, output)
    fields = {"neurons": table.n_neurons, "connections": table.n_connections, "synapses": table.n_synapses}
    sizes = ", ".join(counted(number, what.removesuffix("s")) for what, number in fields.items())
    record = table.reading and table.reading.to_dict()
    return Result(f"Wrote {output}: {sizes}.", fields | {"output": output, "reading": record})
