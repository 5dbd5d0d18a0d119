import brian2
import numpy as np
import pytest
from brian2.devices.device import reset_device

import brian2wiring  # noqa: F401


@pytest.fixture
def on_both():
    """Gives what a script returns on Brian2's NumPy target, and then on our device."""

    def run(script, **options):
        results = []
        for device, given in (("runtime", {}), ("brian2wiring", {"fallback": False, **options})):
            brian2.set_device(device, **given)
            brian2.seed(3)
            results.append(script())
        return results

    yield run
    reset_device("runtime")


@pytest.fixture
def ours():
    brian2.set_device("brian2wiring", fallback=False)
    yield
    reset_device("runtime")
    brian2.prefs.core.default_float_dtype = np.float64
