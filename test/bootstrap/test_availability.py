"""What users and CI are told when ROS is absent."""

import os
import platform
import subprocess
import sys
import types
from importlib.machinery import ModuleSpec
from pathlib import Path

import pytest

from grds_ros.bootstrap import availability

ROS_TEST = Path(__file__).parents[1] / "ros" / "test_session.py"


def test_platform_without_wheels_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    monkeypatch.setattr(platform, "machine", lambda: "aarch64")
    assert "no wheels" in availability.why_no_ros() and "aarch64" in availability.why_no_ros()


def test_sourced_ros_on_top_of_the_wheels_is_refused(monkeypatch):
    sourced = ModuleSpec("rclpy", None, origin="/opt/ros/site-packages/rclpy/__init__.py")
    wheels = types.SimpleNamespace(__file__="/venv/site-packages/bootstrapper/__init__.py")
    monkeypatch.setattr(availability, "find_spec", lambda _: sourced)
    monkeypatch.setitem(sys.modules, "ros_wheels_bootstrapper", wheels)
    assert "would mix" in availability.why_no_ros()
    monkeypatch.delitem(sys.modules, "ros_wheels_bootstrapper")
    assert availability.why_no_ros() is None


@pytest.mark.skipif(not availability.wheels_exist(), reason="no ROS wheels for this platform")
@pytest.mark.parametrize(("ci", "outcome"), [("true", "1 error"), ("", "1 skipped")])
def test_ros_tests_may_not_skip_in_ci(ci, outcome):
    program = "import sys, pytest; sys.modules['rclpy'] = None; pytest.main(sys.argv[1:])"
    command = [sys.executable, "-c", program, "-ra", "-p", "no:cacheprovider", str(ROS_TEST)]
    output = subprocess.check_output(command, env=os.environ | {"CI": ci}, text=True)
    assert outcome in output and "ROS 2 is not installed" in output
