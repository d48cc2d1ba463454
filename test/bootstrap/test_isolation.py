"""Choosing a domain, and packing nodes into processes. Needs no running ROS."""

import os
import socket

import pytest

from grds_ros.bootstrap import isolation
from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.bootstrap.isolation import DISCOVERY_LIMIT, private_domain
from grds_ros.bootstrap.processes import pack
from grds_ros.config.node_spec import NodeSpec

needs_ros = pytest.mark.skipif(why_no_ros() is not None, reason=str(why_no_ros()))


def fleet(count):
    estimators = [NodeSpec("estimator", "estimator", f"/n{i}", {}) for i in range(count)]
    return [*estimators, NodeSpec("supervisor", "supervisor", "/", {})]


@pytest.mark.parametrize("count", [0, 5, 15, 16, 33, 224])
@pytest.mark.parametrize(("cores", "memory"), [(1, 1e8), (2, 1e9), (2, 24e9), (128, 1e12)])
def test_packing_keeps_every_node_and_respects_the_limits(count, cores, memory):
    specs = fleet(count)
    groups = pack(specs, cores, memory)
    assert sorted((spec for group in groups for spec in group), key=specs.index) == specs
    assert all(groups)
    assert len(groups) <= max(1, min(DISCOVERY_LIMIT / 2, memory / 2e8))


def test_large_fleet_gets_a_process_a_core_and_a_lone_supervisor():
    assert [len(group) for group in pack(fleet(100), 4, 8e9)] == [1, 25, 25, 25, 25]
    assert [len(group) for group in pack(fleet(6), 4, 8e9)] == [1] * 7


@needs_ros
def test_environment_is_overridden_and_restored(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "127.0.0.2")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", "mine.xml")
    before = dict(os.environ)
    with private_domain() as domain:
        assert os.environ["ROS_DOMAIN_ID"] == str(domain)
        assert os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
        assert "ROS_STATIC_PEERS" not in os.environ and "mine.xml" not in os.environ.values()
    assert dict(os.environ) == before


@pytest.mark.parametrize(("rclpy", "localhost_only"), [((3, 3, 15), "1"), ((7, 1, 6), None)])
def test_humble_is_kept_on_localhost_by_its_own_variable(monkeypatch, rclpy, localhost_only):
    monkeypatch.setattr(isolation, "rclpy_version", lambda: rclpy)
    monkeypatch.setenv("ROS_LOCALHOST_ONLY", "0")
    with private_domain():
        assert os.environ.get("ROS_LOCALHOST_ONLY") == localhost_only
    assert os.environ["ROS_LOCALHOST_ONLY"] == "0"


@needs_ros
@pytest.mark.parametrize("offset", [0, 9, 10, 72], ids=["multicast", "ours", "first", "last"])
def test_domain_in_use_is_never_chosen(monkeypatch, offset):
    with private_domain() as domain:
        monkeypatch.setattr(isolation, "DOMAINS", [domain])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as other_graph:
        other_graph.bind(("127.0.0.1", 7400 + 250 * domain + offset))
        with pytest.raises(SetupError, match="in use"), private_domain():
            pass


@needs_ros
def test_a_domain_inside_another_is_not_the_users_either(monkeypatch):
    with private_domain() as free:
        pass
    monkeypatch.setenv("ROS_DOMAIN_ID", str(free))
    with private_domain():
        monkeypatch.setattr(isolation, "DOMAINS", [free])
        with pytest.raises(SetupError, match="in use"), private_domain():
            pass
