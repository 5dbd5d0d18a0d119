import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, mV, pA, um
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import GLIF1, GLIF1_INHIBITORY, InputError
from skeletons import Coordinates, Grid, Line, NeuronType, Skeleton, Weights

SAMPLE = Path(__file__).parents[1] / "samples" / "skeleton-1.toml"
SKELETON = Skeleton.load(SAMPLE)


def test_file_equals_the_same_skeleton_in_python():
    written = Skeleton(
        types={
            "in": NeuronType("input", per_column=2),
            "E1": NeuronType("excitatory", 0.8),
            "I1": NeuronType("inhibitory", 0.2),
            "out": NeuronType("output", per_column=1),
        },
        probabilities=[[0, 0.5, 0, 0], [0, 0.05, 0.2, 0.3], [0, 0.4, 0, 0], [0, 0, 0, 0]],
        sigma=77.7 * um,
        weights=Weights(14.6 * pA, 15.49 * pA, 6.92 * pA),
        layout=Grid(4, 4, 13),
    )
    assert written == SKELETON != SKELETON.replace(draws=7)
    assert hash(written) == hash(SKELETON)
    assert written.n_parameters == 8 + 2 + 3 + 1


names = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)


@given(st.lists(names, min_size=4, max_size=4, unique=True), st.text(), st.integers(0, 10**6))
def test_saving_pickling_and_replacing_lose_nothing(tmp_path, names, notes, seed):
    rng = np.random.default_rng(seed)
    points = Coordinates({name: rng.normal(0, 500, (2, 2)) * um for name in names})
    kinds = [
        NeuronType("input", per_column=2, columns=[[0, -1]]),
        NeuronType(
            "excitatory",
            1,
            model=GLIF1.with_parameters(tau_exc=rng.uniform(1, 9) * ms) if seed % 4 == 0 else None,
        ),
        NeuronType("inhibitory", 1, model=GLIF1_INHIBITORY),
        NeuronType("output", per_column=1),
    ]
    layout = [Grid(2, 3, 5, rng.uniform(1, 99) * um), Line(rng.uniform(1, 999) * um, 9), points][seed % 3]
    skeleton = SKELETON.replace(
        types=dict(zip(names, kinds, strict=True)),
        probabilities={},
        layout=layout,
        notes=notes + "\n" * (seed % 2),
    ).with_values(
        rng.random((4, 4)) * SKELETON.allowed,
        rng.random(4) * SKELETON.recurrent,
        rng.random(3) * 20,
        rng.uniform(1, 200, (4, 4) if seed % 2 else None),
        [np.nan] * 3 + [rng.normal(0, 300)],
    )
    skeleton.save(tmp_path / "s.toml")
    assert Skeleton.load(tmp_path / "s.toml") == skeleton
    assert pickle.loads(pickle.dumps(skeleton)) == skeleton == skeleton.replace()


def test_skeleton_never_changes():
    probabilities = SKELETON.probabilities / 2
    halved = SKELETON.with_values(probabilities)
    probabilities[:] = 0
    assert (halved.probabilities[0, 1], SKELETON.probabilities[0, 1]) == (0.25, 0.5)
    with pytest.raises(AttributeError, match="replace"):
        halved.draws = 3
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(halved)).probabilities[0, 1] = 1


def test_sigma_of_a_type_overrules_that_of_its_role():
    sigma = {
        "E1": {"out": 10 * um},
        "input": {"excitatory": 20 * um},
        "excitatory": {"excitatory": 30 * um, "inhibitory": 40 * um, "output": 50 * um},
        "inhibitory": {"E1": 60 * um},
    }
    skeleton = SKELETON.replace(sigma=sigma)
    assert skeleton.sigma_um[skeleton.probabilities > 0].tolist() == [20, 30, 40, 10, 60]
    grown = skeleton.replace(types={"E2": NeuronType("excitatory", 0.1)} | skeleton.types)
    np.testing.assert_allclose(grown.sigma_um[grown.probabilities > 0], [20, 30, 40, 10, 60])


def test_frame_of_probabilities_is_matched_by_label():
    frame = pd.DataFrame(SKELETON.probabilities, SKELETON.names, SKELETON.names)
    assert SKELETON.replace(probabilities=frame.iloc[::-1]) == SKELETON


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("I1 = 0.2", "I1 = 1.3", "probabilities.E1.I1 is 1.3, but a probability lies between 0 and 1"),
        ("I1 = 0.2, out = 0.3", "I1 = -1, out = 2", "E1.I1 is -1.0, probabilities.E1.out is 2.0"),
        ("I1 = 0.2", "I1 = nan", "probabilities.E1.I1 is nan"),
        ("I1 = 0.2", 'I1 = "high"', "probabilities.E1.I1 is 'high', but must be a number"),
        ("I1 = 0.2", "l1 = 0.2", 'probabilities.E1 names the type "l1", which is not defined. Did you mean'),
        ("I1  =", "E1  =", "line 17.*repeated"),
        ("in = { E1", "in = { out", "probabilities.in.out connects an input type to an output type"),
        ("I1 = { E1 = 0.4 }", "I1 = 0.4", "probabilities.I1 is 0.4, but must give a value for each target"),
        ('"77.7 um"', '"77.7 ms"', "sigma .* needs a unit like um"),
        ('"77.7 um"', "77.7", "sigma .* needs a unit like um"),
        ('"77.7 um"', "77.7 um", "line 2.*quotes"),
        ('"77.7 um"', '"0 um"', "sigma .* above 0"),
        ('"6.92 pA"', '"6.92 mV"', "weights.inhibitory .* needs a unit like pA"),
        ('"6.92 pA"', '"-6.92 pA"', "weights.inhibitory .* not be negative"),
        ("format = 1", "format = 99\nnovelty = 1", "format is 99.*Upgrade"),
        ("draws = 8", "drawz = 8", 'unknown entry "drawz". Did you mean "draws"'),
        ("draws = 8", "draws = 0", "draws is 0"),
        ('"inhibitory", ', '"inhibitry", ', 'types.I1.role .* Did you mean "inhibitory"'),
        (", prevalence = 0.2", "", "types.I1.prevalence is missing"),
        ("prevalence = 0.2", 'prevalence = 0.2, model = "GLF1"', 'types.I1.model .* Did you mean "GLIF1"'),
        ("per_column = 2", "per_column = 2, columns = [0, 1]", r"types.in.columns .* pairs"),
        ("per_column = 13", "per_column = 1", "each of the 2 recurrent types needs a neuron"),
        ("[4, 4]", "[4]", "layout.grid .* rows and columns"),
    ],
)
def test_bad_file_gets_one_message_with_its_place(tmp_path, old, new, message):
    (tmp_path / "cortex.toml").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"cortex.toml: .*{message}"):
        Skeleton.load(tmp_path / "cortex.toml")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SKELETON.replace(sigma=80), "sigma is 80, but must be a quantity in um"),
        (lambda: SKELETON.replace(sigma={"E1": {"E1": 5 * um}}), "sigma lacks the pair in to E1"),
        (lambda: SKELETON.replace(probabilities=[[0, 0], [0]]), "no row short or long"),
        (lambda: SKELETON.replace(layout=(4, 4)), "must be a Grid"),
        (lambda: SKELETON.replace(layout=Grid(2, 2)).sample(), "Give per_column"),
        (lambda: SKELETON.with_values(np.ones((4, 4))), "connects an input type to an input type"),
        (lambda: SKELETON.with_values(prevalences=[1, 1, 1, 1]), "0 for other roles"),
        (lambda: SKELETON.with_values(weights_pA=[1, np.nan, 1]), "finite"),
        (lambda: SKELETON.with_values(sigma_um=np.nan), "finite"),
        (lambda: SKELETON.sample(Coordinates({"in": [[0, 0]] * um})), "lack the type"),
        (lambda: Weights(1 * pA, 1 * mV, 1 * pA), "weights.excitatory .* in pA"),
        (lambda: Grid(0, 3), "rows is 0"),
        (lambda: Coordinates({"in": [[0, 0]]}), "quantity in um"),
    ],
)
def test_bad_argument_is_refused_at_once(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_on_windows_is_the_same_skeleton(tmp_path, encoding):
    text = SAMPLE.read_text().replace("77.7 um", "77.7 µm")
    (tmp_path / "s.toml").write_text(text, encoding, newline="\r\n")
    assert Skeleton.load(tmp_path / "s.toml") == SKELETON


def test_a_notebook_shows_the_probabilities_and_keeps_names_as_text():
    types = {"<b>": NeuronType("excitatory", 1), "I": NeuronType("inhibitory", 1)}
    shown = Skeleton(types, {"<b>": {"I": 0.25}}, 50 * um, Weights(pA, pA, pA))._repr_html_()
    assert "<td>0.25</td>" in shown
    assert "&lt;b&gt;" in shown
    assert "<b>" not in shown
