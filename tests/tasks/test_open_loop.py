import re

import numpy as np
import pytest
from brian2 import ms
from scipy import stats

from brian2wiring import Spikes
from skeletons import Condition, Grid, evaluate
from skeletons.evaluation.matching import in_order_of_task
from skeletons.evaluation.task import matched_network
from tasks import TASK_NAMES, shipped_skeleton, task_named
from tasks.patterns import TEMPLATES

OPEN_LOOP = ("timing", "patterns", "contrast", "coincidence")


def posed(name, n, layout=None):
    task = task_named(name)
    neurons = task.blank(1, 1).sample(layout).neurons
    return task, neurons, task.trials(neurons.take("input"), n, np.random.default_rng(0))


def test_timing_has_two_waves_and_the_second_lies_in_the_bin_of_the_class():
    _, _, trials = posed("timing", 2000)
    spikes = trials.inputs
    late = (trials.stimuli[spikes.trial] > 12) & (trials.stimuli[spikes.trial] < 190)
    offsets = (spikes.time_ms - trials.stimuli[spikes.trial])[late & (spikes.time_ms > 6)]
    assert np.array_equal(trials.targets, trials.stimuli // 50)
    assert stats.kstest(trials.stimuli, "uniform", (0, 200)).pvalue > 1e-3
    assert len(offsets) == late.sum() / 2
    assert (offsets.mean(), offsets.var()) == pytest.approx((0, 1 + 1 / 12), abs=0.03)


def test_patterns_vary_their_templates_and_the_third_class_is_poisson():
    _, _, trials = posed("patterns", 6000)
    counts = trials.inputs.counts()
    for k, template in enumerate(TEMPLATES):
        sizes = np.array([len(times) for times in template])
        # Each of two toggles removes a spike or adds one. A few more are lost where jitter merges them.
        assert counts[trials.targets == k].mean(axis=0) == pytest.approx(
            sizes + 2 - 4 * sizes / 50 - 0.15, abs=0.2
        )
    assert counts[trials.targets == 2].mean() == pytest.approx(2.5, abs=0.06)
    assert trials.inputs.time_ms.max() == 49


def test_the_contrast_target_is_the_clipped_mexican_hat_and_pixels_set_rates():
    _, _, trials = posed("contrast", 60)
    for image, target in zip(trials.stimuli[:, 0], trials.targets, strict=True):
        padded = np.pad(image, 1, "symmetric")
        naive = [max(9 * image[i, j] - padded[i : i + 3, j : j + 3].sum(), 0) for i, j in np.ndindex(5, 5)]
        assert target == pytest.approx(naive)
        assert (image.max(), image.min()) == (pytest.approx(1), pytest.approx(0.1, abs=0.05))
    assert np.polyfit(trials.stimuli.ravel(), trials.inputs.counts().ravel(), 1) == pytest.approx(
        [60, 0], abs=1.5
    )


@pytest.mark.parametrize(
    ("name", "side", "known"),
    [
        ("contrast", 5, (0.44, 0.78, 0.92)),
        ("contrast", 12, (0.37, 0.77, 0.89)),
        ("coincidence", 5, (0.39, 0.61, 0.76)),
        ("coincidence", 12, (0.32, 0.57, 0.78)),
    ],
)
def test_image_baselines_are_those_of_the_definition(name, side, known):
    task, _, trials = posed(name, 500, Grid(side, side, 4))
    assert list(task.baselines(trials).values()) == pytest.approx(known, abs=0.02)


@pytest.mark.parametrize("name", OPEN_LOOP)
def test_a_silent_network_scores_nothing(name):
    task = task_named(name)
    assert evaluate(task, task.blank(1, 1), networks=2, trials=20, device="batch").score == 0


@pytest.mark.parametrize("name", OPEN_LOOP)
@pytest.mark.parametrize("n_types", [1, None])
def test_a_constant_network_scores_no_more_than_chance_or_the_constant_image(name, n_types):
    task, neurons, trials = posed(name, 3000 if name in ("timing", "patterns") else 200)
    outputs, n = neurons.take("output"), len(trials.targets)
    firing = np.flatnonzero(outputs.type_index < (n_types or 9))
    spikes = Spikes(
        outputs,
        np.tile(firing, n),
        np.full(n * len(firing), 190),
        np.arange(n).repeat(len(firing)),
        n_trials=n,
    )
    score = task.score(task.readout(spikes), trials.targets).mean()
    if task.classes:
        assert score == (pytest.approx(task.chance, abs=0.025) if n_types else 0)
    else:
        assert score == pytest.approx(task.baselines(trials)["constant"])


@pytest.mark.parametrize(("name", "neurons"), list(zip(TASK_NAMES, (304, 148, 200, 375, 458), strict=True)))
def test_a_shipped_skeleton_has_the_size_of_the_paper_one_sigma_and_a_recipe(name, neurons):
    skeleton = shipped_skeleton(name)
    task_named(name).check(skeleton)
    assert (skeleton.sample().n_neurons, skeleton.draws, np.ptp(skeleton.sigma_um)) == (neurons, 8, 0)
    search = (
        "python benchmarks/contrast_annealing.py" if name == "contrast" else f"brian2wiring evolve {name}"
    )
    assert re.fullmatch(rf"({search} .*--seed \d+ .*# [\d,]+ trials.*\n)+", skeleton.notes)


@pytest.mark.parametrize(
    ("name", "side", "least"),
    [
        ("timing", None, 0.97),
        ("patterns", None, 0.91),
        pytest.param("contrast", None, 0.89, marks=pytest.mark.xfail(reason="a known miss", strict=True)),
        ("contrast", 12, 0.71),
        ("coincidence", None, 0.777),
        ("coincidence", 12, 0.71),
    ],
)
def test_a_shipped_skeleton_scores_as_the_paper_does(name, side, least):
    size = {"condition": Condition(layout=Grid(side, side)), "networks": 5} if side else {}
    assert evaluate(task_named(name), shipped_skeleton(name), device="batch", **size).score >= least


def test_match_and_longer_follow_their_definitions():
    _, _, match = posed("match", 400)
    early, late = (match.inputs.counts_by_type(start * ms, stop * ms) for start, stop in ((0, 20), (80, 140)))
    assert early.sum() + late.sum() == len(match.inputs)
    assert np.array_equal(match.targets, early.argmax(axis=1) == late.argmax(axis=1))
    assert (early.sum(axis=1).mean(), early.min(axis=1).max()) == pytest.approx((32, 0), abs=1)
    _, _, longer = posed("longer", 400)
    waves = np.sort(longer.inputs.sorted().time_ms.reshape(400, 3, 32).mean(axis=2))
    first, second = np.diff(waves).T
    assert np.array_equal(longer.targets, second > first)
    assert (np.minimum(first, second).min(), np.abs(first - second).max()) == pytest.approx((15, 45), abs=1.5)


def test_the_contrast_skeleton_keeps_its_published_score():
    score = evaluate(task_named("contrast"), shipped_skeleton("contrast"), device="batch").score
    assert score == pytest.approx(0.885, abs=0.002)


@pytest.mark.parametrize("name", OPEN_LOOP)
def test_brian2_gives_the_scores_of_the_batch_engine(name):
    task, skeleton = task_named(name), shipped_skeleton(name)
    on_brian2, on_batch = (
        evaluate(task, skeleton, networks=2, trials=8, device=d) for d in ("numpy", "batch")
    )
    assert np.array_equal(on_brian2.scores, on_batch.scores)


def reordered(skeleton, order):
    return skeleton.replace(types={name: skeleton.types[name] for name in order})


@pytest.mark.parametrize("name", ["timing", "patterns"])
def test_types_that_have_the_tasks_names_are_matched_by_name(name):
    task, skeleton = task_named(name), shipped_skeleton(f"{name}-found")
    recurrent = [each for each in skeleton.names if each not in {*task.inputs, *task.outputs}]
    shuffled = reordered(skeleton, [*list(task.inputs)[::-1], *recurrent, *list(task.outputs)[::-1]])
    scores = [
        evaluate(task, each, networks=1, trials=24, device="batch").scores for each in (skeleton, shuffled)
    ]
    assert np.array_equal(*scores)
    assert scores[0].mean() > 0.7
    table = shuffled.sample(task.layout)
    matched = matched_network(task, table)
    assert tuple(matched.neurons.types) == skeleton.names
    assert sorted(matched.to_frame().values.tolist()) == sorted(table.to_frame().values.tolist())


def test_types_of_other_names_are_matched_by_their_order_and_a_mixture_is_reported(caplog):
    roles = {"b": "output", "E": "excitatory", "a": "output"}
    assert in_order_of_task(roles, [], ["x", "y"]) == ["b", "E", "a"]
    assert not caplog.text
    assert in_order_of_task(roles, [], ["a", "y"]) == ["a", "E", "b"]
    assert "b for y" in caplog.text
