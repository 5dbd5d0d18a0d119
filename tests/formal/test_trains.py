from fractions import Fraction

import pytest
from brian2 import Network, SpikeMonitor, ms, second
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, Spikes
from formal import Ensemble, Train, satisfies_flush, smallest_gap_criterion

times = st.fractions(-20, 20, max_denominator=7)
trains = st.sets(times, max_size=12).map(Train)


@given(trains, times, times, st.sampled_from(["[]", "[)", "(]", "()"]))
def test_truncation_keeps_the_ends_that_it_names(train, start, stop, ends):
    inside = [
        t
        for t in train
        if (start < t or (t == start and ends[0] == "[")) and (t < stop or (t == stop and ends[1] == "]"))
    ]
    assert list(train.truncate(start, stop, ends)) == inside
    if len(train):
        assert len(train.truncate(train.times[0], train.times[-1], ends)) == max(
            len(train) - ends.count("(") - ends.count(")"), 0
        )


@given(trains, trains, times)
def test_shifts_undo_each_other_and_projection_undoes_joining(one, other, by):
    both = Ensemble([one]).join(other)
    assert both.shift(by).shift(-by) == both
    assert both.shift(by).project(1) == Train(t + by for t in other)


def test_quantities_become_exact():
    assert Train([0.1, 0.7, 1 / 3] * ms).times == (Fraction(1, 10), Fraction(1, 3), Fraction(7, 10))
    assert Train([1000.0001] * second).times == (Fraction(10000001, 10),)


def test_trains_come_back_from_brian2_as_they_went_in():
    ensemble = Ensemble([[0, 0.3, 12.7] * ms, [], [0.1] * ms])
    generator = ensemble.to_generator()
    monitor = SpikeMonitor(generator)
    Network(generator, monitor).run(13 * ms)
    assert Ensemble.from_monitor(monitor) == ensemble
    assert smallest_gap_criterion(monitor, input_window=5 * ms, output_window=1 * ms) == Fraction(73, 10)
    assert Ensemble.from_monitor(Spikes(Neurons(list("abc")), [0, 0, 0, 2], [0, 0.3, 12.7, 0.1])) == ensemble


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Train([0.5]), "must be a quantity in ms"),
        (lambda: Train([1, 1]), "two spikes at 1 ms"),
        (lambda: Ensemble([1, 2]), "a list of times for each input"),
        (lambda: Ensemble([[-1]]).to_generator(), "Brian2 starts at 0"),
        (lambda: Ensemble([[1]]).to_generator(2 * ms), "off the grid"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


@given(st.sets(st.integers(0, 30), max_size=12), st.integers(1, 3))
def test_smallest_gap_criterion_is_the_least_that_meets_definition_3(spikes, rho):
    def holds(length):
        interval, starts = length - 5 + 2 * rho, [k / 2 for k in range(-20, 70)]
        gaps = [g for g in (k / 2 for k in range(-20, 200)) if not any(g < t < g + 2 * rho for t in spikes)]
        return all(any(start <= g <= start + interval - 2 * rho for g in gaps) for start in starts)

    least = smallest_gap_criterion(Train(spikes), input_window=5, output_window=rho)
    assert holds(least)
    assert not holds(least - 1)
    assert smallest_gap_criterion(Train(spikes), input_window=5, output_window=rho, depth=3) == 3 * least


def test_flush_excludes_both_ends():
    assert [satisfies_flush([[time]], 5) for time in (0, 1, 4, 5)] == [False, True, True, False]
