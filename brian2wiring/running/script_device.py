"""The device of ``set_device("brian2wiring")``: Brian2's runtime device, with our engine as its loop."""

from __future__ import annotations

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from brian2 import Network, Quantity, prefs, second
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.core.namespace import get_local_namespace
from brian2.devices.device import RuntimeDevice, all_devices, runtime_device

from brian2wiring.errors import InputError, UnsupportedError, suggestion

NAME = "brian2wiring"
_OPTIONS = ("threads", "precision", "fallback", "backend", "profile")
# A script that was written for C++ standalone may give these, which mean nothing here.
_OF_STANDALONE = ("directory", "compile", "run", "debug", "clean", "with_output", "additional_source_files")
_MOST_THREADS = 1024


class ScriptDevice(RuntimeDevice):
    """Brian2 makes NumPy code for every object, as ever, and so checks it. A run lowers what it can."""

    def __init__(self) -> None:
        super().__init__()
        # So objects that were made before set_device work too.
        self.arrays = runtime_device.arrays
        self.threads: int | None = None
        self.fallback, self.backend = True, "engine"
        #: Whether new code is for the script's own choice of target, for an object that Brian2 runs.
        self.uses_preferred_target = False
        #: By the first object of a network, what its last run has prepared.
        self.prepared: WeakKeyDictionary[Any, Any] = WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        """Every variable refers to its device, and so a copy of a network takes its arrays along."""
        return ScriptDevice, (), {"arrays": dict(self.arrays)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.arrays = WeakKeyDictionary(state["arrays"])

    def activate(self, build_on_run: bool = True, **options: Any) -> None:
        """Take the options of ``set_device``."""
        if unknown := sorted(options.keys() - {*_OPTIONS, *_OF_STANDALONE}):
            raise InputError(f'The device has no option "{unknown[0]}".{suggestion(unknown[0], _OPTIONS)}')
        threads, precision = options.get("threads"), options.get("precision")
        if threads is not None and (isinstance(threads, bool) or threads not in range(1, _MOST_THREADS + 1)):
            raise InputError(f"threads is {threads!r}, but must be a whole number from 1 to {_MOST_THREADS}.")
        if precision not in (None, "float32", "float64"):
            raise InputError(f'precision is {precision!r}, but must be "float32" or "float64".')
        if (backend := options.get("backend", "engine")) not in ("engine", "genn"):
            raise UnsupportedError(f'backend is {backend!r}, but scripts run only on "engine" and "genn".')
        if backend == "genn":
            from brian2wiring.backends.genn.installation import require_pygenn  # Seldom needed.

            require_pygenn()
        if precision:
            prefs.core.default_float_dtype = np.dtype(precision).type
        self.threads, self.fallback = threads and int(threads), bool(options.get("fallback", True))
        self.backend = backend
        super().activate(build_on_run, **options)

    def code_object_class(self, codeobj_class: Any = None, fallback_pref: str = "codegen.target") -> Any:
        if codeobj_class is None and not self.uses_preferred_target:
            return NumpyCodeObject
        return super().code_object_class(codeobj_class, fallback_pref)

    def code_object(self, owner: Any, name: str, abstract_code: Any, *more: Any, **named: Any) -> Any:
        """Brian2's code object, which also keeps what it was made from."""
        made = super().code_object(owner, name, abstract_code, *more, **named)
        # A pathway gives itself as a keyword, which would keep it alive.
        keywords = {key: each for key, each in (named.get("template_kwds") or {}).items() if key != "pathway"}
        made.made_from = (
            abstract_code.get(None, ""),
            keywords,
            frozenset(named.get("override_conditional_write") or ()),
        )
        return made

    def run(self, *_: Any, **__: Any) -> None:
        """Standalone's way to repeat a simulation, which Brian2 would otherwise skip with a mere warning."""
        raise UnsupportedError(
            "device.run repeats a compiled program, and this device has none. Call store() before the run. "
            "Then restore(), set the variables and run() again."
        )

    def spike_queue(self, source_start: int, source_end: int) -> Any:
        from brian2wiring.backends.engine.live.queues import SpikeQueue

        return SpikeQueue(source_start, source_end)

    def network_run(
        self,
        network: Network,
        duration: Quantity,
        report: Any = None,
        report_period: Quantity = 10 * second,
        namespace: dict[str, Any] | None = None,
        profile: bool | None = None,
        level: int = 0,
    ) -> None:
        """Takes the place of ``Network.run``."""
        from brian2wiring.running.script_runs import run_network  # LLVM takes a while to load.

        namespace = get_local_namespace(level=level + 2) if namespace is None else namespace
        profile = self.build_options.get("profile", False) if profile is None else profile
        run_network(self, network, duration, report, report_period, namespace, bool(profile))


def register() -> None:
    """Make the device known to ``set_device``."""
    all_devices.setdefault(NAME, ScriptDevice())
