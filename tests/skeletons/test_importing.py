import numpy as np
import pandas as pd
import pytest
from brian2 import Hz, ms, um

from brian2wiring import InputError, Spikes, simulate
from skeletons import Grid, expected_totals, import_skeleton

FILES = {
    "table.csv": "pre,PV,L2/3\nL2/3,0.3,0.1\nPV,0.5,0.4\n",
    "types.csv": "type,role,count\nL2/3,excitatory,80\nPV,inhibitory,20\n",
    "sigma.csv": "pre e i\ne 120 100\ni 90 110\n",
}


@pytest.fixture
def load(tmp_path):
    def imported(old="", new="", file="table.csv", **options):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new) if name == file else text)
        return import_skeleton(*(tmp_path / name for name in FILES), **options)

    return imported


def test_tables_are_matched_by_label_and_may_have_targets_as_rows(load, caplog):
    skeleton, flipped = load(), load(rows="target")
    assert skeleton.probabilities.tolist() == flipped.probabilities.T.tolist() == [[0.1, 0.3], [0.4, 0.5]]
    assert skeleton.sigma_um.tolist() == flipped.sigma_um.T.tolist() == [[120, 100], [90, 110]]
    assert skeleton.type_counts(Grid(1, 1, 10)).tolist() == [8, 2]
    assert 'read as targets, but by "pre" they are sources' in caplog.text


def test_more_draws_keep_the_chance_of_at_least_one_synapse(load):
    np.testing.assert_allclose(1 - (1 - load(draws=8).probabilities) ** 8, load().probabilities)


def test_drive_feeds_only_the_types_named(load):
    skeleton = load(drive="L2*")
    assert skeleton.roles[0] == "input"
    assert (skeleton.probabilities[0] > 0).tolist() == [False, True, False]
    np.testing.assert_array_equal(skeleton.sigma_um[1:, 1:], load().sigma_um)
    with pytest.raises(InputError, match='drive names "pv".* Did you mean "PV"'):
        load(drive=["pv"])


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("table.csv", "0.3", "1.3", 'line 2, column "PV".* is 1.3, but a probability lies between 0 and 1'),
        ("table.csv", "0.3", "nan", 'line 2, column "PV".* is no number'),
        ("table.csv", "0.3", "high", 'line 2, column "PV".*not a number'),
        ("table.csv", ",0.4", "", "line 3 has 2 cells"),
        ("table.csv", "\nPV", "\nPv", 'type "Pv".* Did you mean "PV"'),
        ("table.csv", "\nPV", "\nL2/3", 'repeats the label "L2/3"'),
        ("types.csv", "\nPV", "\nL2/3", "line 3.*listed already"),
        ("types.csv", "inhibitory", "fast", "line 3.*a role is one of"),
        ("types.csv", "20", "-20", "line 3.*negative"),
        ("types.csv", "20\n", "20\nSST,inhibitory,5\n", 'lists "SST"'),
        ("sigma.csv", "90", "-90", 'line 3, column "e" must be a width'),
        ("sigma.csv", "i 90 110\n", "", "lacks the pair PV to L2/3"),
    ],
)
def test_bad_table_gets_one_message_with_its_place(load, file, old, new, message):
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        load(old, new, file)


def test_mouse_v1_imports_as_it_is_and_is_active_without_saturating(shared_data):
    table, types, sigma = (
        shared_data / "allen_v1" / f"{name}.csv" for name in ("pmax_matrix_v1dd", "types", "sigma")
    )
    skeleton = import_skeleton(table, types, sigma, drive="L4_Exc")
    measured = pd.read_csv(table, sep=" ", index_col=0)
    np.testing.assert_allclose(skeleton.probabilities[1:, 1:], measured, rtol=1e-9)
    assert skeleton.sigma[skeleton.names.index("L4_Exc"), skeleton.names.index("L4_PV")] == 99.84 * um
    assert expected_totals(skeleton, Grid(21, 21)).neurons == pytest.approx(210_000, rel=0.02)

    network = skeleton.sample(Grid(5, 5))
    inputs = Spikes.poisson(network.neurons, 20 * Hz, 200 * ms)
    spikes = simulate(network, 200 * ms, inputs, device="batch")
    assert spikes == simulate(network, 200 * ms, inputs, device="numpy")
    assert 1 < spikes.of("excitatory").counts(100 * ms).mean() / 0.1 < 30
