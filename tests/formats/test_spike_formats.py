"""Spikes in SONATA, NWB and Neo, each checked with that format's own library."""

import shutil
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from brian2 import ms
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, Spikes
from brian2wiring.formats import save_spikes

SAMPLES = Path(__file__).parents[1] / "samples"
NEURONS = Neurons(["in", "007", "=A1 "], ["touch", "L2/3", "PV"], ["input", "excitatory", "inhibitory"])
SPIKES = Spikes(NEURONS, [1, 0, 1], [12.0, 0.5, 3.1])
TRIALS = Spikes(NEURONS, [1, 0, 2], [1200.1, 0.5, 0.0], [0, 1, 1], n_trials=3)


@settings(max_examples=12)
@given(
    st.lists(st.tuples(st.integers(0, 2), st.integers(0, 10**5), st.integers(0, 2)), max_size=9),
    st.sampled_from([1, 4]),
    st.sampled_from([".h5", ".nwb", "neo"]),
)
def test_spikes_come_back_the_same_with_their_silent_trials(tmp_path, rows, n_trials, form):
    neuron, step, trial = np.array(rows, int).reshape(-1, 3).T
    spikes = Spikes(NEURONS, neuron, step / 10, trial % n_trials, n_trials=n_trials)
    if form == "neo":
        assert Spikes.from_neo(spikes.to_neo()) == spikes
    else:
        spikes.save(path := tmp_path / f"spikes{form}")
        assert Spikes.load(path, NEURONS) == spikes


def test_libsonata_reads_our_spikes(tmp_path):
    libsonata = pytest.importorskip("libsonata")
    SPIKES.save(path := str(tmp_path / "spikes.h5"))
    population = libsonata.SpikeReader(path)["neurons"]
    assert (population.get(), population.sorting) == ([(0, 0.5), (1, 3.1), (1, 12.0)], "by_time")
    TRIALS.save(path)
    assert [libsonata.SpikeReader(path)[f"trial_{k}"].get() for k in (1, 2)] == [[(2, 0), (0, 0.5)], []]
    save_spikes([SPIKES._for_file()] * 2, path)
    assert libsonata.SpikeReader(path)["neurons"].sorting == "none"


def test_pynwb_reads_and_validates_our_spikes(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    TRIALS.save(path := tmp_path / "spikes.nwb")
    with pynwb.NWBHDF5IO(path) as file:
        content = file.read()
        units = content.units.to_dataframe()
        assert [times.tolist() for times in units.spike_times] == [[2.0005], [1.2001], [2.0]]
        assert units.cell_type.tolist() == ["touch", "L2/3", "PV"]
        assert content.trials.start_time[:].tolist() == [0, 2, 4]
        assert pynwb.validate(io=file) == []


def test_units_that_pynwb_wrote_are_read_by_id(tmp_path):
    pynwb = pytest.importorskip("pynwb")
    content = pynwb.NWBFile("recorded", "1", datetime(2020, 1, 1, tzinfo=UTC))
    content.add_unit(id=7, spike_times=[0.002, 0.0125])
    with pynwb.NWBHDF5IO(path := tmp_path / "recorded.nwb", "w") as file:
        file.write(content)
    assert Spikes.load(path, Neurons(["3", "7"])) == Spikes(Neurons(["3", "7"]), [1, 1], [2, 12.5])


def test_elephant_measures_our_rates_and_neo_s_trains_come_in():
    statistics, neo = pytest.importorskip("elephant.statistics"), pytest.importorskip("neo")
    trains = SPIKES.to_neo(100 * ms).segments[0].spiketrains
    assert [float(statistics.mean_firing_rate(train).rescale("Hz")) for train in trains[:2]] == [10, 20]
    assert Spikes.from_neo(trains).neurons == NEURONS
    unnamed = [neo.SpikeTrain(times, 1, "s") for times in ([0.0005], [0.0031, 0.012], [])]
    assert Spikes.from_neo(unnamed, NEURONS) == SPIKES
    trials = [[neo.SpikeTrain([start + 0.25], start + 1, "s", t_start=start)] for start in (10, 20)]
    assert Spikes.from_neo(trials).time_ms.tolist() == [250, 250]
    for data, cause in (
        (unnamed[:2], "2 trains without names"),
        ([[1.0]], "must be Neo's"),
        (3, "must be Neo's"),
    ):
        with pytest.raises(InputError, match=cause):
            Spikes.from_neo(data, NEURONS)
    with pytest.raises(InputError, match="a spike at 12 ms"):
        SPIKES.to_neo(10 * ms)


@pytest.mark.parametrize("suffix", [".h5", ".nwb"])
def test_stored_spikes_open_also_where_they_are_csv_inside(tmp_path, suffix):
    assert Spikes.load(SAMPLES / f"spikes-1{suffix}", NEURONS) == TRIALS
    SPIKES.save(tmp_path / "spikes.csv")
    assert Spikes.load(shutil.move(tmp_path / "spikes.csv", tmp_path / f"old{suffix}"), NEURONS) == SPIKES


@pytest.mark.parametrize(
    ("unit", "factor"), [("s", 1), ("Seconds", 1), (b"milliseconds", 1e3), (["msec"], 1e3), ("µs", 1e6)]
)
def test_a_unit_of_time_is_known_however_it_is_spelled(tmp_path, unit, factor):
    neurons = Neurons(["0", "1"])
    meant, path = Spikes(neurons, [0, 1], [2, 12.5]), tmp_path / "spikes.h5"
    assert (
        Spikes.load(
            shutil.copy(Path(__file__).parent / "faults/spike-unit-spelled-out/spikes.h5", path), neurons
        )
        == meant
    )
    with h5py.File(path, "r+") as file:
        file["spikes/cells/timestamps"][:] *= factor
        file["spikes/cells/timestamps"].attrs["units"] = unit
    assert Spikes.load(path, neurons) == meant
    if isinstance(unit, str):
        times = 0.002 * factor, 0.0125 * factor
        for text in (f"id,Time ({unit})\n0,{{}}\n1,{{}}\n", f"id,t\n0,{{}} {unit}\n1,{{}}{unit}\n"):
            path.write_text(text.format(*times), "utf-8")
            assert Spikes.load(path, neurons) == meant
