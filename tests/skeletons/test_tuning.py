"""Tuning, the linear response and sweeps, against formulas and against networks that they never saw."""

import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, mV, nS, pA, pF

from brian2wiring import CurrentStimulus, InputError, NeuronModel, Silencing, UnsupportedError, simulate
from skeletons import (
    NeuronType,
    Projection,
    RunawayError,
    Skeleton,
    Uniform,
    journal,
    linear_response,
    predict_rates,
    sweep,
    tune,
)
from skeletons.runs import ENGINE, RunSettings
from skeletons.tuning.parameters import FreeParameters
from skeletons.tuning.recordings import read_recordings
from tasks import shipped_skeleton

# A perfect integrator fires at (current + Σ weight × τ × rate) / (C × threshold), so its network is linear.
INTEGRATOR = NeuronModel(
    equations="dv/dt = I / C : volt\ndI/dt = -I / (5*ms) : amp",
    threshold="v > 20*mV",
    reset="v -= 20*mV",
    on_pre="I += w",
    method="euler",
    parameters={"C": 100 * pF},
)
HZ_PER_PA, SHORT = 0.5, {"duration": 1200 * ms, "settle": 200 * ms}


def circuit(among_excitatory=0.5, currents_pA=(30, 10)):
    """Each probability is the coupling in Hz/Hz, divided by 2 from E and by -4 from I."""
    alike = {"model": INTEGRATOR, "noise": 30 * pA, "values": {"v": Uniform(0 * mV, 20 * mV)}}
    return Skeleton(
        {
            "E": NeuronType("excitatory", count=400, current=currents_pA[0] * pA, **alike),
            "I": NeuronType("inhibitory", count=200, current=currents_pA[1] * pA, **alike),
        },
        {"E": {"E": among_excitatory / 2, "I": 0.75}, "I": {"E": 0.375, "I": 0.25}},
        draws=1,
        projections=[Projection("E", weight=2 * pA), Projection("I", weight=8 * pA)],
    )


def coupling(skeleton):
    return skeleton.probabilities * [[2], [-4]]


def exact_rates(skeleton, added_pA=(0, 0)):
    currents_pA = np.add([kind.current / pA for kind in skeleton.kinds], added_pA)
    return np.linalg.solve(np.eye(2) - coupling(skeleton).T, HZ_PER_PA * currents_pA)


def table(rates_Hz, **columns):
    return pd.DataFrame({"type": ["E", "I"] * (len(rates_Hz) // 2), "rate_Hz": rates_Hz, **columns})


@pytest.mark.parametrize(("among_excitatory", "is_stabilised"), [(0.5, False), (1.4, True)])
def test_the_linear_response_is_that_of_the_formula(among_excitatory, is_stabilised):
    skeleton = circuit(among_excitatory)
    found = linear_response(skeleton, **SHORT)
    assert found.gains_Hz_per_pA.to_numpy() == pytest.approx(HZ_PER_PA, rel=0.05)
    assert found.coupling.to_numpy() == pytest.approx(coupling(skeleton), rel=0.07)
    by_formula = exact_rates(skeleton, (0, 1)) - exact_rates(skeleton)
    assert found.to_current("inhibitory").to_numpy() == pytest.approx(by_formula, abs=0.04)
    assert (found.inhibition_stabilised, found.paradoxical) == (is_stabilised, ["I"] * is_stabilised)


def test_the_linear_response_predicts_a_stimulus_to_a_circuit_of_conductances():
    coba = shipped_skeleton("coba").scaled(0.5)
    swept = sweep(coba, "stimulate.E", [-40, 40] * pA, networks=12, workers=1).means()
    predicted = 80 * linear_response(coba).to_current("E")
    assert predicted.to_numpy() == pytest.approx(swept.diff().iloc[1].to_numpy(), abs=0.2 * predicted.max())


def test_a_silent_network_has_no_response():
    with pytest.raises(UnsupportedError, match="is silent"):
        linear_response(circuit(), Silencing(None), **SHORT)


def test_the_steady_mean_field_gives_the_formulas_rates_and_brunels():
    assert predict_rates(circuit(), None, 2 * ms).hertz[0, 1] == pytest.approx(
        exact_rates(circuit()), rel=0.08
    )
    assert predict_rates(shipped_skeleton("brunel"), None, 1 * ms)["E"] == pytest.approx(37.2, rel=0.05)


def test_currents_are_tuned_to_those_of_the_formula_even_from_silence():
    found = tune(circuit(currents_pA=(-40, -40)), table(exact_rates(circuit())), **SHORT)
    assert found.reached
    assert exact_rates(found.skeleton) == pytest.approx(exact_rates(circuit()), rel=0.04)
    assert np.array_equal(found.skeleton.probabilities, circuit().probabilities)
    assert found.undetermined == []


def test_a_probability_and_the_stimulus_are_recovered_from_two_conditions():
    rates_Hz = [*exact_rates(circuit(1.4)), *exact_rates(circuit(1.4), (0, 12))]
    recorded = table(rates_Hz, stimulate="I", current_pA=[0, 0, 6, 6], error_Hz=0.2)
    found = tune(circuit(0.8), recorded, ["probabilities.E.E", "stimulus"], **SHORT)
    assert (found.skeleton.probabilities[0, 0], found.stimulus_factor) == pytest.approx((0.7, 2), rel=0.07)


def test_the_wiring_changes_no_more_than_it_must():
    wanted = table(exact_rates(circuit()) * [1.3, 0.9])
    found = tune(circuit(), wanted, ["currents", "probabilities"], **SHORT)
    assert found.skeleton.probabilities == pytest.approx(circuit().probabilities, rel=0.05)
    found = tune(circuit(), wanted, "probabilities", **SHORT)
    assert exact_rates(found.skeleton) == pytest.approx(wanted.rate_Hz, rel=0.05)
    assert np.abs(np.log(found.skeleton.probabilities / circuit().probabilities)).max() < 0.4
    assert len(found.undetermined) == 4


def test_a_pool_is_not_reached_by_silencing_one_of_its_types():
    found = tune(circuit(currents_pA=(10, 60)), pd.DataFrame({"type": ["E+I"], "rate_Hz": [10]}), **SHORT)
    assert exact_rates(found.skeleton) == pytest.approx([10, 10], rel=0.25)


def test_a_saturated_start_is_calmed_or_else_nothing_is_returned():
    leaky = NeuronModel(
        equations="dv/dt = (I - g * v) / C : volt (unless refractory)\ndI/dt = -I / (5*ms) : amp",
        **{"threshold": "v > 20*mV", "reset": "v = 0*mV", "refractory": 4 * ms, "on_pre": "I += w"},
        parameters={"C": 100 * pF, "g": 10 * nS},
    )
    kind = NeuronType("excitatory", count=200, model=leaky, current=150 * pA, noise=200 * pA)
    skeleton = Skeleton({"E": kind}, {"E": {"E": 0.5}}, draws=1, projections=[Projection(weight=30 * pA)])
    recorded = pd.DataFrame({"type": ["E"], "rate_Hz": [25]})
    found = tune(skeleton, recorded, "weights", **SHORT)
    for seed in range(100, 105):
        spikes = simulate(found.skeleton.sample(seed=seed), 1200 * ms, device=ENGINE, seed=seed)
        assert spikes.rates_by_type(200 * ms, 1200 * ms)["E"] / Hz == pytest.approx(25, rel=0.2)
    with pytest.raises(RunawayError):
        tune(skeleton, recorded, "weights=0.9x:", starts=1, **SHORT)


def test_a_fast_type_that_was_not_recorded_is_named_and_is_no_runaway(caplog):
    unheard = circuit(currents_pA=(30, 300)).with_probability("I", "E", 0).with_probability("I", "I", 0)
    found = tune(unheard, pd.DataFrame({"type": ["E"], "rate_Hz": [10]}), **SHORT)
    assert exact_rates(found.skeleton) == pytest.approx([10, 165], rel=0.07)
    assert "I was not recorded, and fires at 16" in caplog.text


def test_the_current_of_a_type_that_was_not_recorded_changes_only_if_it_must():
    wanted = pd.DataFrame({"type": ["E"], "rate_Hz": [5]})
    for free, is_changed in ((["currents"], False), (["currents", "currents.E=29pA:31pA"], True)):
        found = tune(circuit(), wanted, free, **SHORT)
        assert exact_rates(found.skeleton)[0] == pytest.approx(5, rel=0.1)
        assert (found.skeleton.types["I"].current != circuit().types["I"].current) == is_changed


def test_a_saturated_inhibitory_type_is_calmed_by_its_own_current():
    found = tune(circuit(currents_pA=(30, 600)), table(exact_rates(circuit())), starts=1, **SHORT)
    assert exact_rates(found.skeleton) == pytest.approx(exact_rates(circuit()), rel=0.06)


def test_a_killed_run_resumes_to_the_same_result(tmp_path, monkeypatch):
    arguments, options = (circuit(), table([12, 9])), {"checkpoint": tmp_path / "runs", **SHORT}
    whole, run, calls = tune(*arguments, **SHORT), RunSettings.spikes, []

    def counted(*given):
        calls.append(given)
        if len(calls) == 7:
            # As after a kill, nothing more is saved.
            patch.setattr(journal.Journal, "save", lambda _: None)
            raise KeyboardInterrupt
        return run(*given)

    monkeypatch.setattr(RunSettings, "spikes", counted)
    monkeypatch.setattr(journal, "SECONDS_BETWEEN_SAVES", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        tune(*arguments, **options)
    resumed = tune(*arguments, **options)
    assert (resumed.skeleton, resumed.error) == (whole.skeleton, whole.error)
    assert len(calls) <= whole.simulations + 2
    with pytest.raises(InputError, match="other settings: recordings"):
        tune(circuit(), table([12, 10]), **options)


def test_free_names_choose_parameters_and_bounds_at_any_scale():
    brunel = shipped_skeleton("brunel").scaled(0.2)
    free = FreeParameters(brunel, ["probabilities.I", "weights.*.E=0.5x:0.6mV"], False)
    assert [(each.name, each.low, each.high) for each in free.listed] == [
        ("probabilities.I.E", 2.5, 499),
        ("probabilities.I.I", 2.5, 499),
        ("weights.E.E", 0.05, 0.6),
        ("weights.I.E", 0.25, 0.6),
    ]
    network = free.skeleton_at(np.log([1.2, 1, 2, 1])).sample()
    onto = network.to_frame().query("post == 'E_0'")
    assert onto.weight_pA.value_counts().to_dict() == {0.2: 1000, -0.5: 300}


@pytest.mark.parametrize(
    ("free", "message"),
    [
        ("curents", 'Did you mean "currents"'),
        ("stimulus", "no current_pA"),
        ("currents=5:6", "Write the bound like that"),
        ("probabilities=0.5:0.2", "lies above the upper"),
        ("probabilities=2:3", "no value"),
        ("weights=2x", "LOW:HIGH"),
        ([], "must list names"),
    ],
)
def test_a_wrong_free_is_refused(free, message):
    with pytest.raises(InputError, match=message):
        tune(circuit(), table([5, 5]), free)


def test_recordings_are_read_as_a_spreadsheet_saves_them(tmp_path):
    text = "Mouse 3\n\nCell type;Rate (Hz);SEM;Stimulate;Current (nA);Silence\nE + I;1,5 Hz;0,2;;;\n"
    (tmp_path / "rates.csv").write_text(text + "E;2;;I;0,05;\nI;4;1;;;E\n", encoding="utf-16")
    read = read_recordings(tmp_path / "rates.csv", circuit())
    assert (read.rates_Hz.tolist(), read.errors_Hz.tolist()) == ([1.5, 2, 4], [0.2, 0.2, 1])
    assert read.pooling == pytest.approx(np.array([[2 / 3, 1 / 3], [1, 0], [0, 1]]))
    quiet = (False, False)
    assert read.conditions == (((0, 0), quiet), ((0, 50), quiet), ((0, 0), (True, False)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("type,rate_Hz\nX,1", 'line 2, column "type": "X" is not a type'),
        ("type,rate_Hz\nE,-1", "a rate lies between"),
        ("type,rate_Hz\nE,\nI,2", "a number is needed"),
        ("type,rate_Hz,error_Hz\nE,1,0", "an error lies between"),
        ("type,rate_Hz,error_percent\nE,1,5", "unit is not known"),
        ("type,rate_Hz,stimulate\nE,1,I", "no current_pA"),
        ("type,rate_Hz,current_pA\nE,1,5", "no type under stimulate"),
        ("type,rate_Hz,condition,stimulate,current_pA\nE,1,a,I,5\nI,1,a,I,6", "an earlier row gives it 5"),
        ("type,rate_Hz,condition,stimulate,current_pA\nE,1,a,I,5\nI,1,,,", "merged cells"),
    ],
)
def test_wrong_recordings_are_refused(text, message, tmp_path):
    (tmp_path / "rates.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=message):
        read_recordings(tmp_path / "rates.csv", circuit())


@pytest.mark.parametrize(
    ("vary", "value", "expected"),
    [
        ("stimulate.I", 8 * pA, circuit(currents_pA=(30, 18))),
        (lambda each: CurrentStimulus("E", each), 8 * pA, circuit(currents_pA=(38, 10))),
        ("types.I.current", 0 * pA, circuit(currents_pA=(30, 0))),
        ("probabilities.E.E", 0.6, circuit(1.2)),
        ("weights.E.E", 4 * pA, circuit(1.0)),
        ("projections.2.weight", 4 * pA, circuit().with_values([[0.25, 0.75], [0.1875, 0.125]])),
    ],
)
def test_a_sweep_gives_the_rates_of_the_formula(vary, value, expected):
    found = sweep(circuit(), vary, [value], networks=2, workers=1, **SHORT)
    assert found.table[["network", "type"]].to_numpy().tolist() == [[0, "E"], [0, "I"], [1, "E"], [1, "I"]]
    assert found.means().to_numpy()[0] == pytest.approx(exact_rates(expected), rel=0.05)


def test_a_sweep_on_dask_equals_one_in_this_process():
    distributed = pytest.importorskip("distributed")
    arguments = circuit(), "models.E_model.parameters.C", [100, 200] * pF
    with distributed.Client(
        processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None
    ) as client:
        found = sweep(*arguments, networks=1, workers=client, **SHORT)
    pd.testing.assert_frame_equal(found.table, sweep(*arguments, networks=1, workers=1, **SHORT).table)
    assert found.means().E[200] < 0.9 * found.means().E[100]


@pytest.mark.parametrize(
    ("vary", "message"),
    [("types.X.noise", 'has no "X" there'), ("types.E.nois", "nois"), ("probabilities.E.E", "pA|number")],
)
def test_a_sweep_names_an_entry_that_does_not_fit(vary, message):
    with pytest.raises(InputError, match=message):
        sweep(circuit(), vary, [5] * pA)


def test_rows_of_single_cells_are_averaged_and_a_sheet_can_be_chosen(tmp_path):
    cells = pd.DataFrame({"type": ["E", "I", "E", "E"], "rate_Hz": [1, 9, 3, 8]})
    with pd.ExcelWriter(tmp_path / "lab.xlsx") as book:
        cells.assign(rate_Hz=50).to_excel(book, sheet_name="Asleep", index=False)
        cells.to_excel(book, sheet_name="Awake", index=False)
    recorded = read_recordings(tmp_path / "lab.xlsx", shipped_skeleton("coba"), "Awake")
    assert (recorded.types, recorded.rates_Hz.tolist()) == (("E", "I"), [4, 9])
    assert recorded.errors_Hz == pytest.approx([np.sqrt(13 / 3), 0.9])
    with pytest.raises(InputError, match="Move the errors"):
        read_recordings(pd.DataFrame({"type": ["E"], "rate_Hz": ["3.1 ± 0.4"]}), shipped_skeleton("coba"))
