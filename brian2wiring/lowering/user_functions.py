"""Compiles a user's Python function with numba, for one neuron at a time and without units."""

import warnings
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from brian2 import Function, Quantity
from numba.extending import overload, register_jitable

from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import MachineFunction
from brian2wiring.lowering.captured import captured_by, python_code_of

_TYPES = {"integer": numba.int64, "boolean": numba.boolean}
_MOST_DEPTH = 10


def _where(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return np.where(condition, chosen, otherwise)


@overload(_where)
def _where_for_one(condition, chosen, otherwise):  # type: ignore[no-untyped-def]
    return lambda condition, chosen, otherwise: chosen if condition else otherwise


# numba has these only for arrays.
_FOR_ONE_NUMBER = {
    "where": _where,
    "clip": register_jitable(lambda x, low, high: np.minimum(np.maximum(x, low), high)),
}


def compiled_function(name: str, function: Function, n_arguments: int) -> MachineFunction:
    """Its machine code, or `UnsupportedError` if numba cannot make that give what NumPy would."""
    code = python_code_of(function)
    if code is None or function.auto_vectorise:
        raise UnsupportedError(f"its function {name} is not plain Python, or works on all neurons at once")
    kinds = function._arg_types or ["any"] * n_arguments
    types = [_TYPES.get(kind, numba.float64) for kind in kinds]
    try:
        plain = _without_units(code, _MOST_DEPTH)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            one = numba.njit(error_model="numpy")(plain)
            entry = numba.cfunc(numba.float64(*[numba.float64] * n_arguments))(_taking_doubles(one, types))
    except UnsupportedError as reason:
        raise UnsupportedError(f"its function {name} {reason}") from None
    except Exception:  # numba raises many kinds, among them those of Python itself.
        raise UnsupportedError(f"numba cannot compile its function {name}") from None
    _check_works_on_each(name, plain, entry.ctypes, types)
    returns: Any = {"integer": "int", "boolean": "bool"}.get(function._return_type, "real")
    return MachineFunction(entry.address or 0, entry, returns)


def _without_units(code: Any, depth: int) -> Callable[..., Any]:
    """A copy in which quantities are numbers in base units, and Brian2's functions are NumPy's."""
    if "random" in code.__code__.co_names or depth == 0:
        raise UnsupportedError("draws random numbers of its own, or calls itself")

    def plain(value: Any) -> Any:
        if isinstance(value, Quantity):
            return np.asarray(value)[()]
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in ("brian2", "numpy"):
            module, used = ModuleType(value.__name__), set(code.__code__.co_names) & vars(value).keys()
            vars(module).update({name: plain(getattr(value, name)) for name in used - {"np", "numpy"}})
            return module
        origin = str(getattr(value, "__module__", "") or type(getattr(value, "__self__", None)))
        if "random" in origin.lower():
            raise UnsupportedError("draws random numbers of its own")
        if callable(value) and origin.startswith(("brian2.", "numpy")):
            name = getattr(value, "__name__", "")
            return _FOR_ONE_NUMBER.get(name) or getattr(np, name, value)
        if not isinstance(value, FunctionType):
            return value
        return register_jitable(_without_units(getattr(value, "_orig_func", value), depth - 1))

    values = {name: plain(value) for name, value in captured_by(code).items()}
    closure = tuple(CellType(values[name]) for name in code.__code__.co_freevars)
    defaults = code.__defaults__ and tuple(map(plain, code.__defaults__))
    return FunctionType(code.__code__, {**code.__globals__, **values}, code.__name__, defaults, closure)


def _taking_doubles(one: Any, types: list[Any]) -> Callable[..., float]:
    """numba needs a function of just so many arguments. No text of the user's is part of this one."""
    names = [f"x{k}" for k in range(len(types))]
    scope = {"one": one, **{f"type{k}": each for k, each in enumerate(types)}}
    given = ", ".join(f"type{k}({name})" for k, name in enumerate(names))
    exec(f"def entry({', '.join(names)}): return one({given})", scope)
    return scope["entry"]


def _check_works_on_each(name: str, plain: Any, machine: Any, types: list[Any]) -> None:
    """Brian2 gives a function all neurons at once. Refuse one whose result for one depends on the others."""
    samples = [np.linspace(0.1, 3.3 + k, 5).astype(str(each)) for k, each in enumerate(types)]
    try:
        with np.errstate(all="ignore"):
            together = np.broadcast_to(plain(*samples), 5)
    except Exception:  # Such as a branch on a number, which numba alone can take.
        return
    alone = [machine(*(float(each[k]) for each in samples)) for k in range(5)]
    if not np.allclose(together, alone, rtol=1e-9, atol=0, equal_nan=True):
        raise UnsupportedError(f"the result of its function {name} for one neuron depends on the others")
