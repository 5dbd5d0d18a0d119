"""What a user may say about a connectome. `SynapseTable.load` documents each option."""

from dataclasses import dataclass
from typing import Any

from brian2 import Quantity

from brian2wiring.errors import InputError
from brian2wiring.formats.tabular import TextOptions
from brian2wiring.formats.tabular.matrix import LABELS
from brian2wiring.network.neurons import Selection
from brian2wiring.support.quantities import magnitude

_CHOICES = {
    "form": ("edges", "matrix"),
    "rows": ("source", "target"),
    "values": ("counts", "strengths"),
    "labels": tuple(LABELS),
}


@dataclass(frozen=True)
class ReadOptions(TextOptions):
    """Whatever is None is found out from the source."""

    neurons: Any = None
    neurons_sheet: str | int | None = None
    id_column: str | int | None = None
    type_column: str | None = None
    input_neurons: Selection | None = None
    inhibitory: Selection | None = None
    weight: Quantity | None = None
    delay: Quantity | None = None
    kind: str | None = None
    values: str | None = None
    form: str | None = None
    rows: str | None = None
    labels: str | None = None
    header: bool | None = None
    pre_column: str | int | None = None
    post_column: str | int | None = None
    count_column: str | int | None = None
    sign_column: str | int | None = None
    position_unit: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f'{name} is "{getattr(self, name)}", but must be {" or ".join(choices)}.')
        if self.weight is not None:
            magnitude(self.weight, "pA", "weight", positive=True)
        if self.delay is not None:
            magnitude(self.delay, "ms", "delay")

    @property
    def _columns(self) -> dict[str, str]:
        given = {key: getattr(self, f"{key}_column") for key in ("pre", "post", "count", "sign")}
        return {key: str(column) for key, column in given.items() if column is not None}

    @property
    def declined_columns(self) -> set[str]:
        """Those of ``count`` and ``sign`` for which the user said that there is no column."""
        return {key for key in ("count", "sign") if self._columns.get(key) == "none"}

    @property
    def named_columns(self) -> dict[str, str]:
        """The header or the number that the user gave for ``pre``, ``post``, ``count`` and ``sign``."""
        return {key: column for key, column in self._columns.items() if key not in self.declined_columns}
