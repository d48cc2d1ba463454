"""A stated sigma is never absurd or stale."""

import math

import numpy as np
import pytest
from synthetic_bags import START, drive, fleet_of, header, in_order, new, pose, recorded, truth

from grds_ros.config.fleet import read_fleet
from grds_ros.sim.replay import Replay, open_bag


def ticks(player, messages):
    """Yield (time, id, position, sigma, whether it is healthy) of every estimate."""
    for now in player.play(messages):
        for name, (state, covariance) in player.estimates().items():
            healthy = player.runner.estimators[name].verdict.healthy
            yield now, name, state[:2], math.sqrt(covariance[:2, :2].trace()), healthy


def test_no_tick_of_a_start_states_an_absurd_sigma(tmp_path):
    assert max(row[3] for row in ticks(Replay(fleet_of(tmp_path)), drive(duration=6.0))) < 1


@pytest.mark.parametrize("name", ["r1", "r2"])
def test_a_wrong_pose_estimate_misleads_on_no_tick_and_is_overruled(tmp_path, name):
    given = new("geometry_msgs/msg/PoseWithCovarianceStamped", header=header(0, "map"))
    given.pose.pose = pose(truth(name, START + 5) + np.array([6.0, 0.0, 0.0]))
    given.pose.covariance[[0, 7, 35]] = 0.25, 0.25, 0.07  # As RViz sends it.
    messages = in_order([*drive(duration=14.0), recorded(START + 5, f"/{name}/initialpose", given)])
    rows = [
        (math.dist(position, truth(who, now)[:2]), sigma, healthy, who)
        for now, who, position, sigma, healthy in ticks(Replay(fleet_of(tmp_path)), messages)
    ]
    far = [row for row in rows if row[0] > 1]
    assert far and all(sigma > 0.5 and not healthy for _, sigma, healthy, _ in far)
    assert {row[3] for row in far} == {name}
    assert all(error < 0.15 and healthy for error, _, healthy, _ in rows[-3:])


def test_tags_that_are_seen_only_as_points_end_in_no_numerical_error(data):
    folder = data / "trouble" / "singular"
    player = Replay(read_fleet(folder / "fleet.yaml"))
    with open_bag(folder / "bag") as bag:
        sigmas = [sigma for *_, sigma, healthy in ticks(player, bag.messages()) if healthy]
    assert len(sigmas) > 500 and max(sigmas) < 10
    assert "too extreme" not in str(player.outcome().warnings)
