"""The record of how a connectome was read."""

from dataclasses import asdict, dataclass, field
from typing import Any

#: The meanings of a column that takes no part in the wiring.
KEPT, IGNORED = "further column", "ignored"


@dataclass(frozen=True)
class ColumnUse:
    """What became of one column of a file."""

    #: The header as written, or ``"column 3"`` where there is none.
    header: str
    #: Such as ``"pre"``, ``"count"``, ``"sign"``, ``"further column"`` or ``"ignored"``.
    meaning: str
    #: Such as ``"ms"`` or ``"µm (assumed)"``. It is empty where there is no unit.
    unit: str = ""
    #: What the column's rows describe: ``"connections"`` or ``"neurons"``.
    of: str = "connections"


@dataclass
class ReadRecord:
    """How a source was read. `SynapseTable.load` leaves it in the table's attribute ``reading``."""

    #: Such as ``"edge list"``, ``"matrix"`` or ``"SONATA"``.
    form: str = ""
    #: Which neuron of a connection is the source, and what told that.
    direction: str = "as the format defines it"
    columns: list[ColumnUse] = field(default_factory=list)
    #: The number of rows of data that were left out, by reason.
    rows_left_out: dict[str, int] = field(default_factory=dict)
    #: Whatever else was assumed or skipped, a sentence each.
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Plain entries, for JSON."""
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"Form: {self.form}. Direction: {self.direction}."]
        width = max((len(each.header) for each in self.columns), default=0)
        for each in self.columns:
            meaning = each.meaning + " (of neurons)" * (each.of == "neurons")
            lines.append(f"  {each.header:{width}}  {meaning}{', in ' * bool(each.unit)}{each.unit}")
        lines += [f"Left out: {number:,} {reason}." for reason, number in self.rows_left_out.items()]
        return "\n".join(lines)
