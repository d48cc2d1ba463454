"""The one verdict, on real nodes: in the level on /diagnostics, and in `grds status`."""

import json
import subprocess
import sys

from diagnostic_msgs.msg import DiagnosticStatus
from pose_rig import Rig, inv, matrix, pose_stamped

CAMERA, SEEN = matrix(1, 1, yaw=0.5), matrix(2, -2, yaw=1.0)
TAGS = {"door": matrix(5, 0), "dock": matrix(0, 4), "shelf": matrix(-3, -1)}


def status(rig):
    command = [sys.executable, "-m", "grds_ros", "status", "--wait", "5", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        rig.wait(lambda: process.poll() is not None)
        return process.returncode, json.load(process.stdout)["nodes"]


def levels(rig):
    return [rig.diagnostics[name].level for name in sorted(rig.diagnostics)]


def test_millimetres_make_a_camera_and_the_one_that_it_places_unhealthy_until_mended(session):
    rig, unit = Rig(session), [1000.0]
    targets = {**TAGS, "b": SEEN}
    landmarks = [f"{name}={at[0, 3]},{at[1, 3]},0" for name, at in TAGS.items()]
    rig.start("a", "se2", landmarks=landmarks, sighting_topics=[f"{n}={n}" for n in targets])
    rig.start("b", "se2", expect_anchor=True)

    def detection(there):
        seen = inv(CAMERA) @ there
        seen[:3, 3] *= unit[0]
        return pose_stamped("a", seen)

    for name, there in targets.items():
        rig.repeat(f"/a/{name}", lambda there=there: detection(there), period=0.1)
    rig.wait(lambda: rig.says("a", "millimetres") and rig.says("b", "unhealthy nodes: 'a'"))
    assert levels(rig) == [DiagnosticStatus.ERROR] * 2 and rig.says("a", "/a/door")
    code, nodes = status(rig)
    assert code == 1 and [node["healthy"] for node in nodes.values()] == [False, False]
    assert "millimetres" in nodes["a"]["warnings"][0]
    unit[0] = 1.0
    rig.wait_for_pose("b", SEEN)
    rig.wait(lambda: levels(rig) == [DiagnosticStatus.OK] * 2)
    code, nodes = status(rig)
    assert code == 0 and [node["warnings"] for node in nodes.values()] == [[], []]
    assert "no readings" in nodes["b"]["notes"][0]
