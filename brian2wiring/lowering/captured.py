"""What a user's Python function takes from outside its arguments."""

import inspect
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
from brian2 import Function, Unit


def python_code_of(function: Function) -> Callable[..., Any] | None:
    """The plain Python function that Brian2's NumPy target would call, without its checks of units."""
    code = function.implementations["numpy"].get_code(None) if "numpy" in function.implementations else None
    # Brian2 wraps a function to give it units, and keeps the original in the wrapper's closure.
    while isinstance(code, FunctionType) and code.__module__.startswith("brian2.core"):
        inner = inspect.getclosurevars(code).nonlocals.values()
        code = next((each for each in inner if isinstance(each, FunctionType)), None)
    code = code or function.pyfunc
    while hasattr(code, "_orig_func") or hasattr(code, "__wrapped__") or hasattr(code, "py_func"):
        code = getattr(code, "_orig_func", None) or getattr(code, "__wrapped__", None) or code.py_func
    return code if isinstance(code, FunctionType) else None


def captured_by(code: Callable[..., Any]) -> dict[str, Any]:
    """The globals and the enclosed variables that it reads."""
    found = inspect.getclosurevars(code)
    return {**found.globals, **found.nonlocals}


def changeable_values(function: Function) -> dict[str, Any]:
    """A copy, which can be compared, of each captured value that a script could change."""
    values: dict[str, Any] = {}
    waiting, seen = [python_code_of(function)], set()
    while waiting:
        if (code := waiting.pop()) is None or code in seen:
            continue
        seen.add(code)
        for name, value in captured_by(code).items():
            if isinstance(value, FunctionType) and not value.__module__.startswith(("brian2.", "numpy")):
                waiting.append(value)
            elif isinstance(value, np.ndarray) and not isinstance(value, Unit):
                values[name] = value.shape, np.asarray(value).tobytes()
            elif not (callable(value) or isinstance(value, ModuleType | Unit)):
                values[name] = repr(value)
    return values
