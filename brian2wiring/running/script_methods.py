"""Keeps the statements that Brian2 derives from equations. SymPy may need seconds for them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import brian2
import sympy
from brian2 import Equations, Function
from brian2.core.functions import DEFAULT_FUNCTIONS
from brian2.stateupdaters.base import StateUpdateMethod

from brian2wiring.support.disk_cache import kept

# Brian2's own methods that work long with symbols, by the names under which it registers them.
_SLOW = {
    name: StateUpdateMethod.stateupdaters[name] for name in ("exact", "linear", "exponential_euler", "rk4")
}
_OF_A_VARIABLE = ("constant", "scalar", "dtype", "expr")


@contextmanager
def keeping_solutions() -> Iterator[None]:
    """Within this, the slow methods look into the cache first, unless the script has replaced them."""
    registered = StateUpdateMethod.stateupdaters
    own = {name: method for name, method in _SLOW.items() if registered.get(name) is method}
    registered.update({name: partial(_solved, name) for name in own})
    try:
        yield
    finally:
        registered.update(own)


def _solved(name: str, equations: Equations, variables: Mapping[str, Any], options: Any = None) -> str:
    solve = partial(_SLOW[name], equations, variables, options)
    used = {key: variables[key] for key in sorted(variables.keys() & _names_behind(equations, variables))}
    # Whether a script's function stays constant over a step is for that function to say.
    if any(
        isinstance(each, Function) and each is not DEFAULT_FUNCTIONS.get(key) for key, each in used.items()
    ):
        return solve()
    lines = [(k, e.type, e.expr and e.expr.code, e.flags, e.var_type) for k, e in equations.items()]
    kinds = [
        (k, type(each).__name__, *(getattr(each, n, None) for n in _OF_A_VARIABLE))
        for k, each in used.items()
    ]
    key = repr((brian2.__version__, sympy.__version__, name, options, lines, kinds))
    return kept("solutions", key, lambda: solve().encode()).decode()


def _names_behind(equations: Equations, variables: Mapping[str, Any]) -> set[str]:
    """Those of the equations, and those of the subexpressions that they take from other groups."""
    names = list(equations.names | equations.identifiers)
    for name in names:
        names += set(getattr(variables.get(name), "identifiers", ())) - set(names)
    return set(names)
