import pandas as pd
from PIL import Image

from skeletons import Skeleton

FEW = ("--networks", 1, "--trials", 30, "--device", "batch")


def test_evaluate_finds_the_part_of_a_combined_skeleton_and_keeps_the_others_busy(cli):
    made = cli("combine", "timing", "patterns", "timing", "--grid", "4x4", "-o", "all.toml", "--json")
    assert made.json["parts"] == ["timing", "patterns", "timing_2"]
    assert Skeleton.load("all.toml").names[0] == "timing.in"
    result = cli("evaluate", "timing", "all.toml", *FEW, "--json")
    assert result.json["score"] > 0.85
    assert "patterns is busy with patterns and timing_2 is idle" in result.stderr
    assert "Choose with --part" in cli("evaluate", "swapped", "all.toml", status=2).stderr
    assert "not a part" in cli("evaluate", "timing", "all.toml", "--busy", "nobody=match", status=2).stderr
    assert "nothing to combine" in cli("combine", "timing", "-o", "one.toml", status=2).stderr


def test_evaluate_takes_one_network(cli):
    cli("sample", "timing", "-o", "network.h5")
    assert cli("evaluate", "timing", "network.h5", *FEW, "--json").json["score"] > 0.85
    assert cli("evaluate", "swapped", "network.h5", *FEW, "--json").json["score"] < 0.1
    assert "is a network" in cli("evaluate", "timing", "network.h5", "--grid", "8x8", status=2).stderr
    assert (
        "needs 4 input types"
        in cli("train", "patterns", "--start", "network.h5", "-o", "x.h5", status=2).stderr
    )


def test_learn_always_runs_both_controls_and_draws(cli):
    result = cli(
        "learn", "swapped", *FEW, "--examples", "2,32", "--workers", 1, "--curves", "c.csv", "--json"
    )
    curves = pd.read_csv("c.csv").set_index(["wiring", "examples"])["score"]
    assert (
        list(result.json["rates_Hz"])
        == list(curves.index.unique("wiring"))
        == ["innate", "shuffled", "random"]
    )
    assert curves["innate", 2] < 0.7 < curves["innate", 32]
    with Image.open("learning.png") as picture:
        assert picture.width > 600
    assert "whole numbers" in cli("learn", "swapped", "--examples", "many", status=2).stderr
