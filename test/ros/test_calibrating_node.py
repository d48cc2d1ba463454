"""Real nodes calibrate a marker that one of them sees."""

import json
from functools import partial

import numpy as np
from matrices import matrix
from pose_rig import Rig, inv, odometry, pose_stamped

MARKER = matrix(0.2, -0.15, yaw=0.15)


def test_a_follower_s_detections_bring_the_marker_to_the_diagnostics(session):
    rig = Rig(session)
    start = rig.now()

    def place(name, now):
        angle = (now - start).nanoseconds * 1e-9 * {"a": 0.9, "b": -0.6}[name]
        x, y = 2 * np.sin(angle), np.sin(2 * angle)
        return matrix(x, y + 3 * (name == "b"), yaw=np.arctan2(np.cos(2 * angle), np.cos(angle)))

    def drive(name):
        now = rig.now()
        return odometry(f"{name}/odom", f"{name}/base", place(name, now), now.to_msg())

    def look(name):
        now = rig.now()
        there = place("a", now) @ MARKER if name == "b" else np.eye(4)
        return pose_stamped(f"{name}/base", inv(place(name, now)) @ there, stamp=now.to_msg())

    common = {"odometry_topic": "odom", "rate": 10.0, "max_speed": 30.0}
    common |= dict.fromkeys(["position_drift", "heading_drift", "turn_drift"], 0.03)
    own = {"landmarks": ["door=0,0,0"], "calibrate": ["marker_pose"]}
    rig.start("a", "se2", sighting_topics=["door=seen"], **common, **own)
    rig.start("b", "se2", sighting_topics=["a=seen"], **common)
    for name in "ab":
        rig.repeat(f"/{name}/odom", partial(drive, name), period=0.02)
        rig.repeat(f"/{name}/seen", partial(look, name), period=0.1)

    def is_found():
        value = json.loads(rig.value("a", "calibrated marker_pose") or "[0]")
        true = [0.2, -0.15, 0, 0, 0, np.sin(0.075), np.cos(0.075)]
        is_shown = not rig.value("a", "calibrated marker_pose unobserved")
        return is_shown and np.abs(np.subtract(value, true)).max() < 0.02

    rig.wait(is_found)
    rig.wait(lambda: [rig.value(name, "healthy") for name in "ab"] == ["True"] * 2)
