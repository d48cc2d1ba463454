"""Stretches of real recordings. `python -m benchmarks recordings` plays them whole."""

import json
import math
from pathlib import Path

import pytest

from grds_ros.cli.main import main
from grds_ros.sim.replay import Replay
from trials.recordings import load
from trials.scoring import scored

TURTLEBOTS = Path(__file__).with_name("turtlebots.yaml")


@pytest.mark.parametrize(
    "name, options, scoring, most",
    [
        ("plaza1", {"until": 400}, {}, 0.72),
        ("mrclam6_ranges", {"until": 100}, {}, 0.42),
        ("tiers", {"told": "C", "until": 60}, {"since": 40}, 0.35),
        ("uwb_radios", {"bag": "ros1.bag", "until": 9}, {"since": 8.5, "aligned": True}, 0.2),
    ],
)
def test_the_error_is_small_and_as_stated(data, name, options, scoring, most):
    fleet, messages, truth = load(data / "bags" / name, **options)
    player = Replay(fleet)
    score = scored(player, messages, truth, **scoring).score
    error, sigma, outcome = score.error, score.sigma, player.outcome()
    assert all(outcome.healthy.values()) and not any(outcome.warnings.values()), outcome.warnings
    assert error < most and 0.7 < sigma / error < 2, (error, sigma)


def test_each_turtlebot_is_right_or_unhealthy_for_the_true_reason(data, capsys):
    bag = data / "bags" / "uwb_turtlebots" / "ros2"
    assert main(["replay", str(bag), "--fleet", str(TURTLEBOTS), "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    at_end = {"n_7": (2.65, 6.33), "n_3": (4.99, 1.52), "n_5": (5.30, 6.18)}  # By motion capture.
    for name, true in at_end.items():
        assert report["healthy"][name] and math.dist(report["estimates"][name][:2], true) < 0.4
    assert not report["healthy"]["n_4"] and "open" in report["warnings"]["n_4"][0]
