"""What is drawn of a fleet, against independent geometry."""

import math

import numpy as np
import pytest
from reference_fleets import noisy_problem
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from scipy.stats import chi2

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.errors import InputError
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy
from grds_ros.viz.rviz_config import rviz_config
from grds_ros.viz.shapes import GREY, RESIDUALS, ellipse_title, link_colour, shapes_of
from grds_ros.viz.snapshot import Shown, Snapshot, with_truth_aligned
from grds_ros.viz.stage import Stage
from grds_ros.viz.tracker import MAX_NODES, Tracker


@pytest.fixture
def fleet_of(tmp_path):
    def read(state, nodes="{a: {}}", more=""):
        (tmp_path / "fleet.yaml").write_text(f"version: 1\nstate: {state}\nnodes: {nodes}\n{more}")
        return read_fleet(tmp_path / "fleet.yaml")

    return read


def node(*path, covariance=None, **more):
    path = np.array(path, dtype=float)
    covariance = np.zeros((path.shape[1],) * 2) if covariance is None else covariance
    return Shown(path, covariance, GREY, **more)


def drawn(stage, layer, nodes, links=()):
    snapshot = Snapshot(nodes, dict.fromkeys(links))
    stage.fit(snapshot)
    return [shape.points for shape in shapes_of(snapshot, stage) if shape.layer == layer]


def mahalanobis(points, covariance):
    return np.einsum("ki,ij,kj->k", points, np.linalg.inv(covariance), points)


def test_a_planar_ellipse_holds_95_percent_and_turns_with_the_pose(fleet_of):
    stage, own = Stage(fleet_of("se2")), np.diag([0.04, 0.0025, 0.01])
    nodes = {"a": node([3, 4, 0.6], covariance=own), "far": node([13, 4, 0])}
    (ring,) = drawn(stage, "ellipses", nodes)
    turn = Rotation.from_euler("z", 0.6).as_matrix()[:2, :2]
    assert stage.magnification == 1
    squared = mahalanobis(ring[:, :2] - [3, 4], turn @ own[:2, :2] @ turn.T)
    assert squared == pytest.approx(chi2.ppf(0.95, 2), rel=1e-3)


def test_a_spatial_ellipse_is_the_outline_of_the_region(fleet_of):
    stage, turn = Stage(fleet_of("se3")), Rotation.from_rotvec([0.3, -0.9, 0.5])
    own = np.diag([0.09, 0.01, 0.04, 1, 1, 1])
    far = node([13, 0, 0, 0, 0, 0, 1], covariance=0 * own)
    nodes = {"a": node([1, 2, 3, *turn.as_quat()], covariance=own), "far": far}
    rings = drawn(stage, "ellipses", nodes)[0].reshape(3, -1, 3) - [1, 2, 3]
    spread = turn.as_matrix() @ own[:3, :3] @ turn.as_matrix().T
    for ring, plane in zip(rings, ([0, 1], [0, 2], [1, 2]), strict=True):
        squared = mahalanobis(ring[:, plane], spread[np.ix_(plane, plane)])
        assert squared == pytest.approx(chi2.ppf(0.95, 3), rel=1e-3)
    shaft = drawn(stage, "headings", nodes)[0][:2]
    assert (shaft[1] - shaft[0]) / math.dist(*shaft) == pytest.approx(turn.apply([1, 0, 0]))


def test_small_ellipses_are_enlarged_by_what_the_legend_says(fleet_of):
    stage, tiny = Stage(fleet_of("vector2")), 1e-6 * np.eye(2)
    nodes = {"a": node([0, 0], covariance=tiny), "lost": node([12, 0], covariance=1e18 * tiny)}
    (ring,) = drawn(stage, "ellipses", nodes)
    assert ellipse_title(stage) == "95 % ellipse, 100x enlarged"
    assert mahalanobis(ring[:, :2] / 100, tiny) == pytest.approx(chi2.ppf(0.95, 2), rel=1e-3)


def test_a_trail_follows_the_path_but_not_its_jumps(fleet_of):
    path = [[-500, 0], *([x, 1] for x in np.linspace(0, 5, 1000))]
    (trail,) = drawn(Stage(fleet_of("vector2")), "trails", {"a": node(*path), "b": node([-5, 0])})
    assert trail[[0, -1]].tolist() == [[0, 1, 0], [5, 1, 0]] and len(trail) < 200


def test_scalars_stand_apart_as_bars_in_the_order_of_their_values():
    fleet = read_fleet(share_folder("config") / "small_world.yaml")
    nodes = {name: node(member.truth) for name, member in fleet.members.items()}
    links = [(name, peer) for name, member in fleet.members.items() for peer in member.sees]
    stage = Stage(fleet)
    bars = np.array(drawn(stage, "bars", nodes, links))
    values = [member.truth[0] for member in fleet.members.values()]
    assert np.corrcoef(bars[:, 1, 2], values)[0, 1] == pytest.approx(1)
    assert pdist(bars[:, 0]).min() > 4 * stage.unit
    del nodes["21"]
    assert (np.array(drawn(stage, "bars", nodes))[:, 0] == bars[:-1, 0]).all(), "the rest moved"


def test_the_stage_keeps_still_until_the_fleet_leaves_it(fleet_of):
    stage = Stage(fleet_of("vector3"))

    def centre(*far):
        drawn(stage, "nodes", {"a": node([4e6, 1e6, 5e6]), "b": node(np.add([4e6, 1e6, 5e6], far))})
        return (stage.centre - [4e6, 1e6, 5e6]).tolist()

    assert centre(20, 8, 2) == centre(21, 6, 2) == [10, 4, 0]
    assert centre(600, 0, 0) == [300, 0, 0]
    assert centre(20, 8, 2) == [10, 4, 0]


def test_without_an_anchor_the_truth_moves_into_the_fleets_frame(fleet_of):
    space = fleet_of("se2").space

    def truth_of_b(anchored):
        a = node([0, 0, 0], true_path=np.array([[5, 5, math.pi / 2]]), anchored=anchored)
        b = node([2.1, 0, 0], true_path=np.array([[5, 7, math.pi / 2]]), anchored=anchored)
        snapshot = with_truth_aligned(space, Snapshot({"a": a, "b": b}, {("a", "b"): None}))
        return snapshot.nodes["b"].true_path[-1]

    assert truth_of_b(anchored=False) == pytest.approx([2, 0, 0], abs=1e-12)
    assert truth_of_b(anchored=True) == pytest.approx([5, 7, math.pi / 2])


def test_the_rviz_view_fits_the_fleet_file(fleet_of):
    def view(far):
        nodes = f"{{a: {{anchor: [0, 0]}}, b: {{truth: [{far}, 0]}}}}"
        config = rviz_config(fleet_of("vector2", nodes, "estimator: {map_frame: /world}"))
        manager = config["Visualization Manager"]
        assert manager["Global Options"]["Fixed Frame"] == "world"
        return np.array(
            [manager["Views"]["Current"]["Distance"], manager["Displays"][0]["Cell Size"]]
        )

    assert view(1000) == pytest.approx(100 * view(10))


@pytest.fixture
def runner():
    problem = noisy_problem([(0, 1), (1, 2), (2, 0), (2, 3)], dim=2, fixed=[0], spread=4)
    runner = ProblemRunner(problem, Policy(), Faults(), seed=0).start_all()
    for _ in range(120):
        runner.step()
    return runner


def tell(tracker, runner, names):
    for name in names:
        agent = runner.hosts[name].agent
        tracker.hear_status(runner.statuses[name])
        tracker.hear_broadcast(runner.hosts[name].output.broadcast)
        tracker.hear_estimate(name, agent.estimate, agent.covariance.ravel(), True, True)


def test_a_link_shows_the_residual_of_its_worse_reading(runner, fleet_of):
    tracker, problem, x = Tracker(fleet_of("vector2")), runner.problem, runner.estimates()
    tell(tracker, runner, "0123")
    expected = {}
    for ends, value, weight in zip(problem.edges, problem.values, problem.information, strict=True):
        a, b = (problem.nodes[end] for end in ends)
        error, link = x[b] - x[a] - value, (min(a, b), max(a, b))
        expected[link] = max(expected.get(link, 0), math.sqrt(error @ weight @ error / 2))
    assert tracker.snapshot(0, False).links == pytest.approx(expected, abs=1e-4)
    assert [link_colour(size) for size in (0, 2, 50, None)] == [*RESIDUALS.values(), GREY]

    tracker.hear_broadcast(runner.hosts["3"].output.broadcast._replace(values=[math.nan] * 2))
    assert tracker.snapshot(0, False).links["2", "3"] is None


def test_a_silent_node_goes_with_its_links_and_is_named(runner, fleet_of):
    tracker = Tracker(fleet_of("vector2", "{3: {}}"))
    tell(tracker, runner, "0123")
    assert len(tracker.snapshot(2, False).nodes) == 4 and "not heard" not in tracker.caption()
    tell(tracker, runner, "012")
    snapshot = tracker.snapshot(4, False)
    assert list(snapshot.nodes) == ["0", "1", "2"] and len(snapshot.links) == 3
    assert tracker.caption() == "3 of 3 nodes converged\nnot heard: 3"
    tracker.hear_status(runner.statuses["2"]._replace(boot=7))
    assert "no estimate yet: 2" in tracker.caption()


def test_the_files_truth_is_shown_only_in_a_simulation(runner, fleet_of):
    tracker = Tracker(fleet_of("vector2", "{1: {truth: [5, 6]}}"))
    tell(tracker, runner, "01")
    assert tracker.snapshot(0, simulated=False).nodes["1"].true_path is None
    assert tracker.snapshot(0, simulated=True).nodes["1"].true_path.tolist() == [[5, 6]]


def test_too_many_nodes_are_refused(runner, fleet_of):
    tracker = Tracker(fleet_of("vector2"))
    for number in range(MAX_NODES):
        tracker.hear_status(runner.statuses["0"]._replace(id=str(number)))
    with pytest.raises(InputError, match=f"only {MAX_NODES} nodes"):
        tracker.hear_status(runner.statuses["0"]._replace(id="one more"))
