"""A device hides from its neighbours until static TF has said where its marker is."""

import pytest

from grds_ros.config.fleet import read_fleet
from grds_ros.estimator.inputs import Role
from grds_ros.measurements.pose import RelativePose
from grds_ros.sensors.base import Detection, Transform
from grds_ros.sim.fleet_runner import FleetRunner

FLEET = """\
version: 1
state: se2
nodes:
  a: {anchor: [0, 0, 0], sighting_topics: ["b=seen"]}
  b: {marker_frame: b_tag}
"""


@pytest.mark.parametrize("rate", [15, 20, 30, 50])  # The status and the motion meet in other ways.
def test_a_detection_that_is_sent_once_waits_for_the_marker(tmp_path, rate):
    (tmp_path / "fleet.yaml").write_text(f"{FLEET}estimator: {{rate: {rate}}}\n")
    runner = FleetRunner(read_fleet(tmp_path / "fleet.yaml"))
    runner.take("a", Role.DETECTION, Detection(RelativePose.of([3.0, 0.0, 0.0]), 0.0, "a", "b"))
    for tick in range(6 * rate):
        if tick == 2 * rate:
            assert runner.estimators["b"].estimate() is None
            runner.take("b", Role.STATIC_TF, Transform("b", "b_tag", [0.5, 0, 0, 0, 0, 0, 1], 0.0))
        runner.step()
    state, covariance = runner.estimators["b"].estimate()
    assert state == pytest.approx([2.5, 0, 0], abs=1e-6) and covariance.max() < 1
