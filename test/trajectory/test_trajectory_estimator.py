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


def go(node, indices, odometry=lambda i: [float(i), 0, 0]):
    """Drive along x, a keyframe a metre."""
    for i in indices:
        steps = [edge(i - 1, i, [1.0, 0, 0])] if i else []
        feed(node, [keyframe(i, odometry(i))], steps, ticks=2)


def killed(tmp_path, **values):
    """Return a node that resumes from keyframe 9, when its robot has come to keyframe 50."""
    first = estimator(state_file=str(tmp_path / "a.json"), **values)
    go(first, range(10))
    first.save()
    return estimator(state_file=str(tmp_path / "a.json"), **values)


@pytest.mark.parametrize("robust", [False, True])
def test_keyframes_that_were_lost_are_bridged_by_the_odometry(tmp_path, robust):
    node = killed(tmp_path, robust=robust)
    go(node, range(51, 55))
    node.save()
    for each in node, estimator(state_file=str(tmp_path / "a.json"), robust=robust):
        feed(each)
        assert_allclose(each.path()[1][-1], [54, 0, 0], atol=1e-9)
        assert_allclose(each.map_to_odom(), 0, atol=1e-9)
        assert each.verdict().healthy and "9 and 51" in each.verdict().notes[0]


def test_a_bridge_goes_when_the_lost_edges_come(tmp_path):
    node = killed(tmp_path)
    go(node, range(51, 55))
    feed(node, edges=[edge(i, i + 1, [1.1, 0, 0]) for i in range(9, 50)])
    assert node.path()[1][-1, 0] == pytest.approx(58.1) and not node.verdict().notes


@pytest.mark.parametrize(
    "odometry", [lambda i: [], lambda i: [i - 51.0, 0, 0], lambda i: [i + 500.0, 0, 0]]
)
def test_a_gap_that_odometry_does_not_cross_withholds_tf_until_a_closure_does(tmp_path, odometry):
    node = killed(tmp_path)
    go(node, range(51, 55), odometry)
    assert node.map_to_odom() is None and "gap after keyframe 9" in node.verdict().causes[0]
    feed(node, edges=[edge(2, 54, [52.0, 0, 0], kind=1)])
    assert node.verdict().healthy and node.map_to_odom() is not None
    assert_allclose(node.path()[1][-1], [54, 0, 0], atol=1e-6)


def test_a_node_whose_edges_contradict_each_other_is_unhealthy():
    node = estimator()
    go(node, range(10))
    feed(node, edges=[edge(0, 9, [9.1, 0, 0], kind=1)])
    assert node.verdict().healthy
    feed(node, edges=[edge(1, 8, [2.0, 0, 0], kind=1)])
    assert "6 degrees of freedom" in node.verdict().causes[0]


def kimera(nodes, edges, frame="", period=1):
    """Nodes are (key, x), and edges (from, to, x, type, variances with the rotation first)."""

    def pose(x):
        return Message(position=Message(x=x, y=0, z=0), orientation=Message(x=0, y=0, z=0, w=1))

    def header(key):
        return Message(stamp=Message(sec=1 + period * key, nanosec=0), frame_id=frame)

    return Message(
        nodes=[Message(robot_id=0, key=k, pose=pose(x), header=header(k)) for k, x in nodes],
        edges=[
            Message(
                robot_from=0,
                robot_to=0,
                key_from=source,
                key_to=target,
                type=kind,
                pose=pose(x),
                covariance=np.diag(variances).ravel(),
            )
            for source, target, x, kind, variances in edges
        ],
    )


def kimera_step(key, x, **how):
    return kimera([(key - 1, x - 1), (key, x)], [(key - 1, key, 1.0, 0, [0] * 6)], **how)


def hear(node, message, topic="k"):
    node.receive(topic, message)
    feed(node)


@pytest.mark.parametrize("state", ["se2", "se3"])
def test_kimeras_optimised_poses_are_not_taken_for_odometry(state):
    node = estimator(state=state, robot_ids=["a"], pose_graph_tools_topics=["k"])
    hear(node, kimera_step(1, 11.0))
    hear(node, kimera_step(2, 12.0))
    # The closure is as sure of its position as an edge of odometry, and Kimera moves its poses.
    hear(node, kimera([(1, 11.1), (2, 12.2)], [(0, 2, 2.3, 1, [1.0] * 3 + [0.05**2] * 3)]))
    hear(node, kimera_step(3, 13.2))
    assert_allclose(node.path()[1][:, 0], [10, 11.1, 12.2, 13.2])
    assert node.map_to_odom()[0] == pytest.approx(0.2) and not node.verdict().complaints


@pytest.mark.parametrize(("frame", "bridged"), [("", False), ("world", True)])
def test_only_kimera_distributeds_poses_can_bridge_a_gap(frame, bridged):
    node = estimator(robot_ids=["a"], pose_graph_tools_topics=["k"])
    for key in 1, 2, 9:
        hear(node, kimera_step(key, float(key), frame=frame))
    assert node.verdict().healthy == bridged == (node.map_to_odom() is not None)
    hear(node, kimera([], [(k, k + 1, 1.0, 0, [0] * 6) for k in range(9)]))
    assert node.verdict().healthy and node.path()[1][-1, 0] == pytest.approx(9)


def test_keyframes_and_submaps_are_not_mixed():
    both = ["kimera_vio_ros/pose_graph_incremental", "kimera_distributed/pose_graph_incremental"]
    assert list(estimator(pose_graph_tools_topics=both).inputs) == ["pose_graph", both[1]]
    node = estimator(robot_ids=["a"], pose_graph_tools_topics=["k", "submaps"])
    hear(node, kimera_step(1, 1.0))
    hear(node, kimera_step(1, 5.0, frame="world", period=5), "submaps")
    hear(node, kimera([], [(1, 2, 5.0, 0, [0] * 6)]), "submaps")
    assert len(node.agent.block.edges) == 1 and "list only one" in next(iter(node.agent.refusals))


def test_a_node_whose_sweeps_never_stop_is_judged_too():
    node = estimator()
    go(node, range(10))
    feed(node, edges=[edge(1, 8, [2.0, 0, 0], kind=1)], ticks=0)
    for _ in range(45):
        node.agent.sweeps.wake()
        feed(node, ticks=1)
        causes = node.causes()
    assert not node.agent.at_rest and "degrees of freedom" in causes[0]
