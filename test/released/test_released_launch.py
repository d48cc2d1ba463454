"""The launch files of the releases keep their arguments and defaults."""

import json
import subprocess
import sys

import pytest
from released_support import ROOT

# None marks a required argument. A fleet file's default is given by its name in config/.
ON_A_CLOCK = {"fleet": None, "use_sim_time": "false"}
ARGUMENTS = {
    "fleet": ON_A_CLOCK
    | {"fleet": "positions.yaml", "sensors": "true", "supervisor": "true", "rviz": "false"},
    "robot": ON_A_CLOCK | {"id": None},
    "supervisor": ON_A_CLOCK,
    "rviz": ON_A_CLOCK,
    "gazebo": {"fleet": "robots.yaml", "simulator": "gazebo", "headless": "false", "rviz": "true"},
}

# No wheel has `launch`, so this notes the declarations in its place. test/ros runs the files under
# the real `ros2 launch` where there is one.
DECLARATIONS = """\
import json, os, runpy, sys
from unittest.mock import MagicMock

launch = MagicMock()
for name in ("", ".event_handlers", ".launch_description_sources", ".substitutions", ".conditions"):
    sys.modules["launch" + name] = launch
for name in ("launch.actions", "launch_ros", "launch_ros.actions", "ament_index_python.packages"):
    sys.modules[name] = launch
found = {}

def declare(name, *, default_value=None, **_):
    found[name] = default_value and os.path.basename(default_value).lower()

launch.DeclareLaunchArgument = declare
runpy.run_path(sys.argv[1])["generate_launch_description"]()
print(json.dumps(found))
"""


@pytest.mark.parametrize("name", ARGUMENTS)
def test_launch_arguments_remain(name, tmp_path):
    command = [sys.executable, "-c", DECLARATIONS, ROOT / "launch" / f"{name}.launch.py"]
    found = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert ARGUMENTS[name].items() <= found.items()
    assert [new for new in found.keys() - ARGUMENTS[name] if found[new] is None] == []
