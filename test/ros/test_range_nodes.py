"""A recording of radios, through real nodes."""

import json
import math
import subprocess
import sys


def test_real_nodes_agree_with_the_replay(data):
    folder, reports = data / "bags" / "tiers", []
    command = [sys.executable, "-m", "grds_ros", "replay", folder / "ros2", "--json"]
    command += "--fleet", folder / "fleet.yaml", "--duration", "30"
    for more in [], ["--ros"]:
        done = subprocess.run([*command, *more], capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, done.stdout + done.stderr
        reports.append(json.loads(done.stdout)["estimates"])
    apart = {name: math.dist(reports[0][name][:2], reports[1][name][:2]) for name in "ABCD"}
    assert max(apart.values()) < 0.2, apart
