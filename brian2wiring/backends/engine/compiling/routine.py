"""A compiled routine, and how its arguments follow from a model's constants."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from brian2wiring.backends.engine.compiling.randoms import count_table
from brian2wiring.lowering.code import evaluated


@dataclass(frozen=True)
class Routine:
    """A compiled loop, and what it must be told."""

    address: int
    #: The names of its arguments, each of which is 64 bits.
    arguments: tuple[str, ...]
    #: How some of them follow from constants. A name such as ``poisson #1`` stands for a `count_table`.
    formulas: Mapping[str, ast.expr] = field(default_factory=dict)
    numbers: Mapping[str, float] = field(default_factory=dict)

    def worked_out(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that follow from constants."""
        values = {name: np.asarray(evaluated(tree, known))[()] for name, tree in self.formulas.items()}
        for name in self.arguments:
            distribution, *parameters = name.split(" ")
            if parameters and parameters[0] in values:
                values[name] = count_table(distribution, *(float(values[each]) for each in parameters))
        return values

    def packed(self, given: Mapping[str, Any], kept: list[Any]) -> list[int]:
        """The arguments in order. An array becomes its address, and ``kept`` keeps it alive."""
        values = []
        for name in self.arguments:
            if isinstance(value := given[name], np.ndarray):
                kept.append(value)
                value = value.ctypes.data
            is_real = isinstance(value, float | np.floating)
            values.append(int(np.float64(value).view(np.int64)) if is_real else int(value))
        return values

    def bound(self, given: Mapping[str, Any], kept: list[Any]) -> list[int]:
        """`packed`, where ``given`` has each further constant under ``=`` and its name."""
        known = {**self.numbers, **{name[1:]: value for name, value in given.items() if name[0] == "="}}
        values = self.worked_out(known)
        whole = {k: min(max(v, -(2**31)), 2**31 - 1) for k, v in values.items() if isinstance(v, np.integer)}
        return self.packed({**given, **values, **whole}, kept)
