"""The example of docs/extending.md works, with nothing but its two files and their registration."""

import ast
import re
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import pytest

from grds_ros import sensors
from grds_ros.config.fleet import read_fleet
from grds_ros.measurements.kinds import KINDS
from grds_ros.sim.fleet_runner import FleetRunner

PAGE = (Path(__file__).parents[1] / "docs" / "extending.md").read_text()


@pytest.fixture
def extended(monkeypatch):
    for path, code in re.findall(
        r"Write this in `(.+?)\.py`:\s*```python\n(.*?)```", PAGE, re.DOTALL
    ):
        module = ModuleType(path.replace("/", "."))
        exec(code, vars(module))
        monkeypatch.setitem(sys.modules, module.__name__, module)
    (line,) = re.findall(r'^"\w+/msg/.*', PAGE, re.MULTILINE)
    for name, entry in ast.literal_eval(f"{{{line}}}").items():
        monkeypatch.setitem(sensors.ADAPTERS, name, entry)
    sensors.adapter_for.cache_clear()
    KINDS.append(sys.modules["grds_ros.measurements.depth"].Depth)
    yield name
    KINDS.pop()
    sensors.adapter_for.cache_clear()


def test_the_new_sensor_moves_the_estimate(extended, tmp_path):
    (tmp_path / "fleet.yaml").write_text(re.search(r"```yaml\n(.*?)```", PAGE, re.DOTALL)[1])
    runner = FleetRunner(read_fleet(tmp_path / "fleet.yaml"))
    estimator = runner.estimators["r1"]
    (source,) = (each for each in estimator.inputs if each.name == "/r1/depth")
    assert extended in source.types
    header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=0), frame_id="r1")
    estimator.intake.receive(source, extended, SimpleNamespace(header=header, range=4.9))
    for _ in range(40):
        runner.step()
    weighted_mean = 0.1 * 0.05**-2 / (0.05**-2 + 0.5**-2)
    assert estimator.estimate()[0] == pytest.approx([weighted_mean, 0, 0], abs=1e-3)
