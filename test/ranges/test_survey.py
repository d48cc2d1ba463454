"""Radios that stand still."""

from dataclasses import replace

import numpy as np
import pytest
from radio_fleets import (
    BEACONS,
    CLEAR,
    causes,
    fleet_of,
    loops,
    play,
    rigid_error,
    standing,
)

from grds_ros.sim.radios import Radios


def scattered(count, axes=2, seed=0):
    places = np.random.default_rng(seed).uniform(0, 10, (count, axes))
    return standing({f"n{k}": place for k, place in enumerate(places)})


def fleet_for(folder, paths, anchors=0, **options):
    nodes = {name: {} for name in paths}
    nodes |= {name: {"anchor": paths[name](0).tolist()} for name in list(paths)[:anchors]}
    return fleet_of(folder, nodes, **options)


@pytest.mark.parametrize("axes, count", [(2, 6), (3, 8)])
def test_radios_survey_themselves_with_no_anchor(tmp_path, axes, count):
    paths = scattered(count, axes)
    run = play(fleet_for(tmp_path, paths, state=f"se{axes}"), paths, 9, Radios(rate=5))
    assert not any(causes(run).values()) and rigid_error(run) < 0.1 * axes
    assert run.player.estimates()["n1"].covariance[-1, -1] > 10  # A radio has no heading.


def test_a_survey_spreads_beyond_the_reach_of_any_one_radio(tmp_path):
    jitter = np.random.default_rng(0).uniform(-0.7, 0.7, (12, 2))
    paths = standing({f"n{k}": 4 * np.array(divmod(k, 3)) + jitter[k] for k in range(12)})
    run = play(fleet_for(tmp_path, paths), paths, 11, replace(CLEAR, rate=2, reach=9.5))
    assert not any(causes(run).values()) and rigid_error(run) < 0.25


def test_two_anchors_leave_a_mirror_image_open_and_three_do_not(tmp_path):
    paths = scattered(6)
    run = play(fleet_for(tmp_path, paths, anchors=2), paths, 8)
    assert all("mirror" in causes(run)[name] for name in list(paths)[2:])
    assert (run.sigmas[-4:] > 1).all() and rigid_error(run) < 0.2
    run = play(fleet_for(tmp_path, paths, anchors=3), paths, 8)
    assert not any(causes(run).values()) and run.rms(7)[0] < 0.2


def test_a_radio_that_is_carried_about_with_no_odometry_says_so(tmp_path):
    run = play(fleet_of(tmp_path, {"r1": {}}, BEACONS), loops(1), 14)
    assert run.healthy[run.seconds > 6].mean() < 0.2
