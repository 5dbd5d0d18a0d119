"""What is kept between calls or runs cannot go stale, and is made again if it is damaged."""

import copy
import importlib.util
import pickle

import numpy as np
import pytest
from brian2 import ms, mV, pA, um

from brian2wiring import GLIF1, STDP, InputError, NeuronModel, Neurons, SynapseTable, simulate
from brian2wiring.running.compiled.reuse import build_or_reuse
from skeletons import Areas, Coordinates, NeuronType, Normal, Projection, Sheet

COPIES = [lambda each: each, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))]
DAMAGES = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "garbled": lambda content: (
        content[: (k := len(content) // 2)] + bytes(~b & 255 for b in content[k : k + 8]) + content[k + 8 :]
    ),
}


@pytest.mark.parametrize("copied", COPIES)
@pytest.mark.parametrize("model", [GLIF1, STDP])
def test_a_model_refuses_every_change_in_place(model, copied):
    own, name = copied(model), next(iter(model.parameters))
    for table in (own.parameters, own.initial, own.code):
        for change, arguments in [
            ("__setitem__", (name, 1)),
            ("update", ({},)),
            ("pop", (name,)),
            ("clear", ()),
        ]:
            with pytest.raises(InputError, match="with_parameters"):
                getattr(table, change)(*arguments)
    for value in own.parameters.values():
        if isinstance(value, np.ndarray):
            with pytest.raises(ValueError, match="read-only"):
                value.fill(0 * value)
    assert own.to_dict() == model.to_dict()
    assert type(own.parameters | {name: 1}) is dict


def test_a_model_is_detached_from_the_values_that_it_was_given():
    parameters, unit = {"drive": 30 * mV}, 1 * mV
    text = {"threshold": "v > 20*mV", "reset": "v = 0*mV", "on_pre": "v += w"}
    model = NeuronModel(
        equations="dv/dt = (drive - v) / (10*ms) : volt", **text, weight_unit=unit, parameters=parameters
    )
    table = SynapseTable(Neurons(["a"]), [], []).with_models(model)
    simulate(table, 50 * ms, device="batch")
    parameters["drive"].fill(0 * mV)
    unit.fill(2 * mV)
    assert [len(simulate(table, 50 * ms, device=each)) for each in ("numpy", "batch")] == [4, 4]
    assert model.weight_unit == 1 * mV


@pytest.mark.parametrize("copied", COPIES)
def test_the_parts_of_a_skeleton_refuse_every_change_in_place(copied):
    kind = copied(NeuronType("excitatory", count=3, values={"v": -60 * mV}, current=Normal(1 * pA, 1 * pA)))
    areas, points = copied(Areas({"a": Sheet(1 * um, 1 * um)})), copied(Coordinates({"E": [[0, 0]] * um}))
    for table in (kind.values, areas.sheets, points.points_um):
        with pytest.raises(InputError, match="never changes"):
            table.clear()
    arrays = (
        kind.values["v"],
        kind.current.mean,
        copied(Projection(delay=1 * ms)).delay,
        points.points_um["E"],
    )
    assert not any(each.flags.writeable for each in arrays)


@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_of_numba_is_compiled_again(suffix, damage, tmp_path, monkeypatch):
    """If this fails after an update of numba, its private parts in ``kernel_cache.py`` have changed."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    source = tmp_path / "doubling.py"
    source.write_text("from brian2wiring.support.kernels import kernel\n@kernel\ndef double(x): return 2 * x")

    def is_read_from_disk():
        specification = importlib.util.spec_from_file_location("doubling", source)
        module = importlib.util.module_from_spec(specification)
        monkeypatch.setitem(importlib.sys.modules, "doubling", module)
        specification.loader.exec_module(module)
        assert module.double(21) == 42
        return bool(module.double.stats.cache_hits)

    assert [is_read_from_disk(), is_read_from_disk()] == [False, True]
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [is_read_from_disk(), is_read_from_disk()] == [False, True]


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_standalone_program_is_built_again(damage, tmp_path, monkeypatch):
    monkeypatch.setenv("BRIAN2WIRING_CACHE", str(tmp_path / "cache"))
    program, content, builds = tmp_path / "main", bytes(range(200)), []

    def run():
        program.unlink(missing_ok=True)
        build_or_reuse(tmp_path, "compiler", lambda: builds.append(program.write_bytes(content)))
        assert program.read_bytes() == content
        return len(builds)

    assert [run(), run()] == [1, 1]
    (kept,) = (tmp_path / "cache" / "programs").iterdir()
    kept.write_bytes(DAMAGES[damage](kept.read_bytes()))
    assert [run(), run()] == [2, 2]
