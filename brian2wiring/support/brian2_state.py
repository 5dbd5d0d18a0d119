"""Sets Brian2's global device and preferences for a while, and then restores them."""

import logging
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from importlib import import_module
from typing import Any

import numpy as np
from brian2 import prefs
from brian2.devices.device import Device as Brian2Device

# A script may have changed these, and brian2genn changes the schedule for good.
_SAME_ON_EVERY_DEVICE = {
    "core.default_float_dtype": np.float64,
    "core.network.default_schedule": ["start", "groups", "thresholds", "synapses", "resets", "end"],
}
# The threads of a Dask worker share one Brian2.
_BRIAN2_LOCK = threading.RLock()


@contextmanager
def using(device: Brian2Device, preferences: Mapping[str, Any]) -> Iterator[None]:
    """Make ``device`` the active one, with these preferences."""
    # set_device would also reset the options of the script's own device.
    devices: Any = import_module("brian2.devices.device")

    def is_worth_showing(record: logging.LogRecord) -> bool:
        # Brian2 warns that the order of synapses may matter whenever they draw a number, as noise does.
        return not all(part in record.getMessage() for part in ("order of execution", "rand("))

    with _BRIAN2_LOCK:
        active, before = devices.active_device, dict(prefs.prefs)
        generators = logging.getLogger("brian2.codegen.generators.base")
        try:
            generators.addFilter(is_worth_showing)
            # brian2cuda changes some lists in place, so it gets copies.
            prefs.prefs.update({name: copy(value) for name, value in before.items() if type(value) is list})
            for name, value in {**_SAME_ON_EVERY_DEVICE, **preferences}.items():
                prefs[name] = copy(value)
            devices.active_device = device
            yield
        finally:
            generators.removeFilter(is_worth_showing)
            devices.active_device = active
            prefs.prefs.update(before)
