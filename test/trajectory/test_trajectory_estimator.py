"""The trajectory node without ROS: its adapters, map←odom, and its saved state."""

from types import SimpleNamespace as Message

import numpy as np
import pytest
from numpy.testing import assert_allclose

from grds_ros.config.parameter import with_defaults
from grds_ros.config.trajectory_parameters import TRAJECTORY
from grds_ros.estimator.trajectory import TrajectoryEstimator
from grds_ros.geometry.se2 import SE2
from grds_ros.graph.frames import Frame
from grds_ros.io.saved_state import SavedState, write_state
from grds_ros.sensors.pose_graph import pose_graph


def estimator(**values):
    return TrajectoryEstimator(
        with_defaults(TRAJECTORY, {"id": "a", "state": "se2", "robust": False, **values}), 7
    )


def keyframe(index, odometry=(), sec=None):
    stamp = Message(sec=index + 1 if sec is None else sec, nanosec=0)
    return Message(index=index, stamp=stamp, odometry=odometry)


def edge(source, target, value, **fields):
    defaults = {
        "kind": 0,
        "source_robot": "",
        "target_robot": "",
        "covariance": [],
        "information": [],
    }
    return Message(source=source, target=target, value=value, **defaults | fields)


def feed(node, keyframes=(), edges=(), ticks=5):
    node.take(pose_graph(Message(keyframes=keyframes, edges=edges), node.context))
    for _ in range(ticks):
        node.tick(0.1 * node.agent.ticks)


def drive(node):
    """Odometry says 1 m twice, from x = 10. An equally good closure says 2.3 m in all."""
    keyframes = [keyframe(i, [10.0 + i, 0, 0]) for i in range(3)]
    feed(node, keyframes, [edge(0, 1, [1.0, 0, 0]), edge(1, 2, [1.0, 0, 0])])
    feed(node, edges=[edge(0, 2, [2.3, 0, 0], kind=1)])


def test_the_map_begins_at_the_odometry_and_a_closure_corrects_it():
    node = estimator()
    drive(node)
    assert_allclose(node.path()[1][:, 0], [10, 11.1, 12.2])
    assert_allclose(node.map_to_odom(), [0.2, 0, 0], atol=1e-9)


def test_a_graph_that_is_sent_again_counts_once():
    node = estimator()
    drive(node)
    drive(node)
    assert len(node.agent.block.edges) == 3 and not node.agent.refusals


def test_a_prior_moves_the_trajectory_into_its_map():
    node = estimator()
    drive(node)
    feed(node, edges=[edge(0, 0, [5.0, 6.0, np.pi / 2], kind=2)])
    assert_allclose(node.path()[1][2], [5, 8.2, np.pi / 2], atol=1e-6)


def test_a_planar_node_takes_spatial_edges():
    node = estimator()
    feed(node, edges=[edge(0, 1, [1.0, 2.0, 0.1, 0, 0, 1, 1], covariance=[0.01] * 6)])
    assert_allclose(node.path()[1][1], [1, 2, np.pi / 2])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (edge(0, 2, [np.nan, 0, 0]), "the edge from 0 to 2"),
        (edge(0, 2, [1.0, 0]), "the edge from 0 to 2"),
        (edge(0, 2, [1.0, 0, 0], covariance=[1, -1, 1]), "not positive definite"),
        (edge(0, 2, [1.0, 0, 0], information=[1, 2, 0, 2, 1, 0, 0, 0, 1]), "semidefinite"),
        (edge(0, 2, [1.0, 0, 0], kind=9), "the kind 9"),
        (edge(1, 1, [1.0, 0, 0]), "to itself"),
    ],
)
def test_a_bad_edge_is_named_and_loses_no_other(bad, cause):
    node = estimator()
    feed(node, edges=[bad, edge(0, 1, [1.0, 0, 0])])
    (trouble,) = node.agent.refusals
    assert cause in trouble and node.path()[0].tolist() == [0, 1]


def test_a_front_end_that_starts_again_from_zero_is_refused():
    node = estimator()
    drive(node)
    feed(node, [keyframe(0, sec=99), keyframe(1, sec=100)], [edge(0, 1, [7.0, 0, 0])])
    assert len(node.agent.block.edges) == 3 and "has restarted" in next(iter(node.agent.refusals))


def test_the_trajectory_is_resumed_and_goes_on(tmp_path):
    path = str(tmp_path / "a.json")
    first = estimator(state_file=path)
    drive(first)
    first.save()
    second = estimator(state_file=path)
    assert_allclose(second.map_to_odom(), first.map_to_odom())
    feed(second, [keyframe(3, [13.0, 0, 0])], [edge(2, 3, [1.0, 0, 0])])
    assert_allclose(second.path()[1][:, 0], [10, 11.1, 12.2, 13.2])
    assert second.stamps == {0: 1, 1: 2, 2: 3, 3: 4} and not second.agent.refusals


def test_an_estimators_saved_state_places_the_first_keyframe(tmp_path):
    path = str(tmp_path / "a.json")
    write_state(path, "a", SE2(), SavedState(np.array([0, 100.0, 0]), Frame(5, 1.0)))
    node = estimator(state_file=path)
    drive(node)
    assert_allclose(node.path()[1][0], [10, 100, 0], atol=1e-9)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:-40],
        lambda text: text.replace('"a"', '"b"'),
        lambda text: text.replace("2.3", "NaN"),
        lambda text: text.replace('"version": 2', '"version": 3'),
    ],
)
def test_a_file_of_no_use_is_set_aside(tmp_path, damage):
    path = tmp_path / "a.json"
    first = estimator(state_file=str(path))
    drive(first)
    first.save()
    path.write_text(text := damage(path.read_text()))
    node = estimator(state_file=str(path))
    assert "set aside" in next(iter(node.agent.refusals)) and not len(node.path()[0])
    assert (tmp_path / "a.json.damaged-1").read_text() == text
