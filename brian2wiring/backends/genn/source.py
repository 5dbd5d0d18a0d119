"""The text of GeNN's neuron code as it grows, and the arrays that it names."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

import numpy as np

_C_TYPES = {"b1": "bool", "f4": "float", "f8": "double"}


def c_type(dtype: np.dtype) -> str:
    """GeNN's name for the type of an array's entries."""
    return _C_TYPES.get(dtype.str[1:], f"{dtype.name}_t")


class Source:
    """Numbers go into arrays and not into the text, so that other values need no build."""

    def __init__(self, precision: str) -> None:
        self.real = c_type(np.dtype(precision))
        self.lines: list[str] = []
        #: The arrays that all trials share.
        self.shared: dict[str, np.ndarray] = {}
        #: Those that each trial has a copy of, with shape (size,) if all start alike, or (trials, size).
        self.of_trials: dict[str, np.ndarray] = {}
        self._numbers: dict[str, list[float]] = {}
        self._depth, self._serial = 0, count()

    def line(self, text: str) -> None:
        """Add some lines at the present depth."""
        self.lines += ["    " * self._depth + each for each in text.splitlines()]

    @contextmanager
    def block(self, head: str = "") -> Iterator[None]:
        """The lines that are added within go between braces."""
        self.line(f"{head} {{".strip())
        self._depth += 1
        yield
        self._depth -= 1
        self.line("}")

    def name(self, hint: str) -> str:
        """A new identifier that recalls the last word of ``hint``."""
        word = (re.findall(r"[A-Za-z][A-Za-z0-9_]*", hint) or ["x"])[-1]
        return f"{word}_{next(self._serial)}"

    def local(self, kind: str, hint: str, value: str) -> str:
        """Declare a constant, and return its name."""
        self.line(f"const {kind} {(name := self.name(hint))} = {value};")
        return name

    def array(self, hint: str, values: np.ndarray, of_trials: bool = False) -> str:
        """The name of a new array."""
        (self.of_trials if of_trials else self.shared)[name := self.name(hint)] = values
        return name

    def number(self, value: float, dtype: str = "int64") -> str:
        """An expression that has this value."""
        (listed := self._numbers.setdefault(dtype, [])).append(value)
        return f"numbers_{dtype}[{len(listed) - 1}]"

    def finished(self) -> str:
        """The whole text, after which `shared` has the numbers too."""
        with np.errstate(over="ignore"):
            self.shared |= {
                f"numbers_{dtype}": np.array(each, dtype) for dtype, each in self._numbers.items()
            }
        return "\n".join(self.lines)
