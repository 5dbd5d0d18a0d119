import os
import tempfile
from importlib.util import find_spec

import brian2
import numpy as np
import pytest

from brian2wiring import Device, Neurons, SynapseTable
from brian2wiring.running.device import tell_once
from brian2wiring.running.diagnosis import diagnose

PACKAGES = {"genn": "brian2genn", "cuda": "brian2cuda"}


@pytest.fixture(autouse=True)
def _fresh_notices():
    tell_once.cache_clear()


@pytest.fixture
def needs():
    """Skip unless a device's code can be written here or, with ``to_run``, also be built and run."""

    def check(name, to_run=False):
        if name in PACKAGES and not find_spec(PACKAGES[name]):
            pytest.skip(f"the {name} extra is not installed")
        if to_run and name == "genn" and not os.environ.get("GENN_PATH"):
            pytest.skip("GENN_PATH is not set")
        if to_run and name == "cuda" and not (found := diagnose(Device(name))).works:
            pytest.skip(found.detail)
        return name

    return check


@pytest.fixture(params=["standalone", "genn", "cuda"])
def device(request, needs):
    """The name of each compiled device that runs here."""
    return needs(request.param, to_run=True)


@pytest.fixture
def layer():
    """Eight inputs that drive eight neurons, which also reach each other with both signs."""

    def make(model=None, delays=(1.0,), recurrent=True):
        rng = np.random.default_rng(0)
        chance = np.repeat([0.6, 0.3 * recurrent], 8)[:, None]
        pre, post = np.nonzero((rng.random((16, 16)) < chance) & (np.arange(16) >= 8))
        weights = np.where(pre < 12, 1, -1) * rng.uniform(15, 45, len(pre))
        neurons = Neurons([f"n{k}" for k in range(16)], role=np.repeat(["input", "output"], 8))
        table = SynapseTable(neurons, pre, post, 1, weights, np.resize(delays, len(pre)))
        return table if model is None else table.with_models(model)

    return make


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """Returns all that a call could leave changed: Brian2's state, NumPy's, the environment and files."""
    (scratch := tmp_path / "temporary").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    for package in filter(find_spec, PACKAGES.values()):
        __import__(package)

    def look():
        return {
            "device": brian2.get_device(),
            "clock": (brian2.defaultclock.dt_, float(brian2.defaultclock.t_[:])),
            "preferences": repr((brian2.prefs.prefs, brian2.prefs.backup_prefs)),
            "random": np.random.get_state()[1].tolist(),
            "environment": (dict(os.environ), os.getcwd()),
            # Brian2 opens two logs when it first tries a compiler's flags, and removes them at exit.
            "files": sorted(set(tmp_path.rglob("*")) - set(scratch.glob("brian_std*.log"))),
        }

    return look
