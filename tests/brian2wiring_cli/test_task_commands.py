import shutil
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from skeletons import Skeleton

TESTS = Path(__file__).parents[1]
FEW = ("--generations", 3, "--trials", 6, "--workers", 1)


@pytest.fixture
def own_task(cli):
    shutil.copy(TESTS / "skeletons" / "louder.py", "louder.py")
    return "louder:Louder"


def test_the_demo_scores_the_timing_skeleton_and_saves_a_raster(cli):
    assert cli("demo", "--json").json["score"] > 0.9
    with Image.open("demo.png") as picture:
        assert picture.width > 1000


def test_simulate_gives_the_same_spikes_on_brian2_and_the_engine(cli):
    cli("sample", "timing", "-o", "network")
    cli("simulate", "network", "--duration", "50ms", "--rate", "20Hz", "-o", "brian2.csv")
    spikes = pd.read_csv("brian2.csv")
    spikes[spikes["neuron"].str.startswith("in")].to_csv("given.csv", index=False)
    replay = ("--input", "given.csv", "--device", "batch", "-o", "batch.csv", "--json")
    assert cli("simulate", "network", "--duration", "50ms", *replay).json["spikes"] == len(spikes) > 100
    assert pd.read_csv("batch.csv").equals(spikes)


def test_evaluate_reports_spread_classes_and_baselines_and_draws(cli):
    few = ("--networks", 2, "--trials", 20, "--device", "batch", "--json")
    result = cli("evaluate", "patterns", *few).json
    assert list(result["by_class"]) == ["out1", "out2", "out3"]
    assert result["score"] > 2 * result["baselines"]["chance"]
    assert cli("evaluate", "patterns", "--delete", 1, *few).json["score"] == 0
    assert cli("evaluate", "contrast", "--grid", "6x6", "-o", "images.png", *few).json["std"] > 0
    assert Path("images.png").exists()


@pytest.mark.slow
def test_a_task_of_a_user_is_evolved_scored_and_perturbed(cli, own_task):
    options = ("--offspring", 4, "--freeze", "sigma", "--figure", "curve.png", "--seed", 3)
    evolved = cli("evolve", own_task, *FEW, *options, "-o", "mine.toml", "--json").json
    assert "--seed 3 --freeze sigma -o mine.toml" in Skeleton.load("mine.toml").notes
    scored = cli("evaluate", own_task, "mine.toml", "--device", "batch", "--seed", 3, "--json").json
    assert scored["score"] == pytest.approx(evolved["score"], abs=0.01)
    compared = cli("compare-types", own_task, "--counts", "1,2", *FEW, "-o", "types.csv", "--json").json
    assert [row["types"] for row in compared["scores"]] == [1, 2]
    size = ("--networks", 2, "--trials", 4, "--workers", 1)
    cli("robustness", own_task, "mine.toml", *size, "--types-from", "types.csv", "-o", "damage")
    assert pd.read_csv("damage/robustness.csv")["perturbation"].nunique() == 7
    left = {str(path) for path in Path().rglob("*.*") if "__pycache__" not in str(path)}
    assert left == {
        "louder.py",
        "mine.toml",
        "curve.png",
        "types.csv",
        "damage/robustness.csv",
        "damage/robustness.png",
    }


def test_stored_scores_of_format_1_are_drawn(cli):
    size = ("--networks", 1, "--trials", 2, "--workers", 1, "--json")
    result = cli(
        "robustness", "contrast", "--types-from", TESTS / "samples" / "types-1.csv", *size, "-o", "out"
    )
    assert "noise=0.75" in result.json["losses"]["contrast"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("evaluate", "timng"), 'Did you mean "timing"'),
        (("evaluate", "nowhere:Task"), "No module named 'nowhere'"),
        (("evaluate", "timing", "contrast"), "needs 4 output types"),
        (("evaluate", "timing", "--animation", "a.gif"), "for the ant"),
        (("evaluate", "ant", "--animation", "a.mp4"), "must end in .gif"),
        (("evolve", "timing", "--types", "3", "-o", "a.toml"), "6,4"),
        (("evolve", "timing", "--workers", 2, "--scheduler", "x", "-o", "a.toml"), "Give one of them"),
        (("robustness", "all", "timing", "-o", "out"), "Name one task"),
        (
            ("robustness", "timing", "--types-from", TESTS / "conftest.py", "-o", "out"),
            "not as compare-types",
        ),
        (("compare-types", "timing", "--counts", "two", "-o", "a.csv"), "whole numbers"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(cli, arguments, cause):
    assert cause in cli(*arguments, status=2).stderr
    assert not list(Path().iterdir())
