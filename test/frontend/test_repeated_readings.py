"""A sensor may send one reading again and again, as those of the demos do."""

import numpy as np
import pytest
from lone_poses import device, run, see, together

from grds_ros.geometry.se2 import SE2
from grds_ros.measurements.difference import Difference
from trials.poses import Cameras


def repeat(trial, ticks, stamp):
    for _ in range(ticks // 4):
        for (name, target), seen in trial.seen.items():
            trial.see(name, target, seen, stamp)
        trial.run(4)


@pytest.mark.parametrize("stamp", [0.0, 1.0])
def test_repeats_leave_the_weights_at_rest(stamp):
    trial = Cameras(SE2(), 1, count=4, sees=3, stand_in=False)
    front_ends = [each.front_end for each in trial.estimators.values()]

    def held():
        links = [link for each in front_ends for link in each.links.links.values()]
        serials = [each.smoother.readings.rows.serial.tolist() for each in front_ends]
        return [link.information.tolist() for link in links], serials

    repeat(trial, 300, stamp)
    weights, serials = held()
    repeat(trial, 100, stamp)
    assert len(weights) == 12 and held()[0] == weights
    assert (held()[1] == serials) == bool(stamp), "a stamped repeat is not sent to the neighbours"


def test_a_stamp_may_come_again_with_another_covariance():
    own, peer = device(SE2(), anchor=np.zeros(3), robust=False), device(SE2(), "peer")
    runner = together(own, peer)
    for weight in 4.0, 9.0:
        see(own, "peer", Difference(np.array([1.0, 0, 0]), weight * np.eye(3)), stamp=1.0)
        run(runner, 20)
        assert own.front_end.links.links["peer"].information == pytest.approx(weight * np.eye(3))
