"""Common ground: the synapse table, its files, neuron models, and the ways to run it."""

from importlib import import_module as _import_module
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

from brian2wiring.running.script_device import register as _register

if TYPE_CHECKING:
    from brian2wiring.public import *  # noqa: F403
else:
    # A script that only wants the device need not wait for pandas, numba and the rest.

    def __getattr__(name: str) -> Any:
        if name.isidentifier() and _find_spec(f"{__name__}.{name}"):
            return _import_module(f"{__name__}.{name}")
        if name == "__all__" or not name.startswith("_"):
            public = _import_module(f"{__name__}.public")
            if name in ("__all__", *public.__all__):
                return globals().setdefault(name, getattr(public, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})


_register()
