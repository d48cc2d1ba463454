"""Tests on real rclpy. Each module runs in a ROS domain and, as root, a network of its own."""

import ctypes
import fcntl
import os
import re
import socket
import struct
import subprocess
import sys
from contextlib import contextmanager

import pytest

from grds_ros.bootstrap.availability import wheels_exist, why_no_ros
from grds_ros.bootstrap.isolation import private_domain
from grds_ros.bootstrap.messages import provide_messages

CLONE_NEWNET = 0x40000000
SIOCSIFFLAGS = 0x8914
IFF_UP = 1


class RosModule(pytest.Module):
    """A test module that may import ROS and any message at its top."""

    def collect(self):
        if reason := why_no_ros():
            if os.environ.get("CI") and wheels_exist():
                pytest.fail(f"CI must run the ROS tests, but {reason}", pytrace=False)
            pytest.skip(reason)
        provide_messages()
        items = super().collect()
        if not getattr(self.obj, "OWN_PROCESS", False) or os.environ.get("GRDS_OWN_PROCESS"):
            return items
        return [OwnProcess.from_parent(self, name=item.name) for item in items]


class OwnProcess(pytest.Item):
    """A test of a module that sets OWN_PROCESS, run by a pytest of its own.

    Fast DDS keeps the addresses and settings that it first saw for the life of a process. After
    a session on a network of machines, later sessions would not hear their own children.
    """

    def runtest(self):
        command = [sys.executable, "-m", "pytest", "-q", "-s", f"{self.path}::{self.name}"]
        environment = os.environ | {"GRDS_OWN_PROCESS": "1"}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        print(done.stdout, done.stderr)
        if done.returncode:
            pytest.fail(done.stdout, pytrace=False)
        if skipped := re.search("^SKIPPED .*?: (.*)", done.stdout, re.MULTILINE):
            pytest.skip(skipped[1])


def pytest_pycollect_makemodule(module_path, parent):
    return RosModule.from_parent(parent, path=module_path)


@contextmanager
def network_namespace():
    """Move this thread, and what it starts, to a new network. Yield whether that was allowed."""
    libc = ctypes.CDLL(None, use_errno=True)
    if sys.platform != "linux":
        yield False
        return
    with open("/proc/thread-self/ns/net") as home:
        if libc.unshare(CLONE_NEWNET) != 0:
            yield False
            return
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as control:
                fcntl.ioctl(control, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
            yield True
        finally:
            assert libc.setns(home.fileno(), CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())


@pytest.fixture(scope="module", autouse=True)
def private_network(tmp_path_factory):
    """True if the module has a network namespace to itself, and so may filter its packets."""
    with network_namespace() as private, private_domain(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("ROS_LOG_DIR", str(tmp_path_factory.mktemp("ros_log")))
        yield private


@pytest.fixture
def session():
    """A `Session` in an empty domain, which child processes join too."""
    from grds_ros.ros.process.session import ros_session

    with private_domain(), ros_session() as opened:
        yield opened


@pytest.fixture
def bench(session):
    """A `live.Bench` in that session."""
    from live import Bench

    return Bench(session)
