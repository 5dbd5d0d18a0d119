import os
import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

import brian2
import numpy as np
import pytest
from packaging.version import Version

from brian2wiring import Device, Neurons, SynapseTable
from brian2wiring.backends.genn.installation import has_pygenn
from brian2wiring.backends.projects import toolchains
from brian2wiring.running.device import tell_once
from brian2wiring.running.diagnosis import diagnose

PACKAGES = {"genn4": "brian2genn", "cuda": "brian2cuda"}


@pytest.fixture(autouse=True)
def _fresh_notices():
    tell_once.cache_clear()


@pytest.fixture
def needs():
    """Skip unless a device's code can be written here or, with ``to_run``, also be built and run."""

    def check(name, to_run=False):
        if name in PACKAGES and not find_spec(PACKAGES[name]):
            pytest.skip(f"the {name} extra is not installed")
        if to_run and name == "genn4" and not os.environ.get("GENN_PATH"):
            pytest.skip("GENN_PATH is not set")
        if name == "genn5" and not has_pygenn():
            pytest.skip("PyGeNN 5 is not installed")
        if to_run and name == "cuda" and not (found := diagnose(Device(name))).works:
            pytest.skip(found.detail)
        return name

    return check


@pytest.fixture(params=["standalone", "genn4", "cuda"])
def device(request, needs):
    """The name of each compiled device that runs here."""
    return needs(request.param, to_run=True)


@pytest.fixture(scope="session")
def stand_in_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stand_in")
    for name in ("pygenn", "pygenn-5.99.dist-info"):
        (folder / name).mkdir()
    shutil.copy(Path(__file__).with_name("stand_in_for_pygenn.py"), folder / "pygenn" / "__init__.py")
    (folder / "pygenn-5.99.dist-info" / "METADATA").write_text("Name: pygenn\nVersion: 5.99\n")
    return folder


@pytest.fixture
def stand_in(stand_in_folder, monkeypatch):
    """Makes genn5 the stand-in for PyGeNN, on a machine that seems to have a GPU."""
    monkeypatch.syspath_prepend(stand_in_folder)
    monkeypatch.setenv("BRIAN2WIRING_CACHE", os.fspath(stand_in_folder / "cache"))
    monkeypatch.setattr(toolchains, "require_gpu", lambda: "A100")
    monkeypatch.setattr(toolchains, "require_cuda", lambda: toolchains.Installation(Path(), Version("13.0")))
    return "genn5"


@pytest.fixture
def pygenn(needs):
    return needs("genn5")


@pytest.fixture(params=["stand_in", "pygenn"])
def genn5(request):
    return request.getfixturevalue(request.param)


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
