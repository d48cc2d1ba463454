"""The visualiser, and its markers against the rules in rviz2's marker display."""

import math

import numpy as np
import pytest
import yaml
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import Marker, MarkerArray

from grds_ros.agent import packets
from grds_ros.agent.agent import Agent
from grds_ros.agent.settings import Settings
from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.geometry.names import SPACE
from grds_ros.msg import Estimate, Packet
from grds_ros.msg import NodeStatus as Status
from grds_ros.ros.markers import Markers
from grds_ros.viz.shapes import RESIDUALS
from grds_ros.viz.snapshot import Shown, Snapshot
from grds_ros.viz.stage import Stage

CONFIG = yaml.safe_load((share_folder("config") / "grds.rviz").read_text())["Visualization Manager"]
(DISPLAY,) = (d for d in CONFIG["Displays"] if d["Class"] == "rviz_default_plugins/MarkerArray")
LATCHED = QoSProfile(depth=5, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SCALED_AXES = {Marker.SPHERE: 3, Marker.CUBE: 3, Marker.LINE_LIST: 1, Marker.TEXT_VIEW_FACING: 1}


def xyz(vector):
    return [vector.x, vector.y, vector.z]


def check_rules(array):
    assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
    for marker in array.markers:
        assert marker.header.frame_id == CONFIG["Global Options"]["Fixed Frame"]
        if marker.action == Marker.DELETE:
            continue
        numbers = [xyz(each) for each in (marker.pose.position, marker.scale, *marker.points)]
        assert np.isfinite(np.array(numbers, dtype=np.float32)).all()
        assert marker.pose.orientation.w == 1 and not any(xyz(marker.pose.orientation))
        assert min(np.float32(xyz(marker.scale)[: SCALED_AXES[marker.type]])) > 0
        for colour in marker.color, *marker.colors:
            assert colour.a > 0 and all(0 <= c <= 1 for c in (colour.r, colour.g, colour.b))
        assert len(marker.colors) == len(marker.points) and len(marker.points) % 2 == 0
        assert bool(marker.points) == (marker.type == Marker.LINE_LIST)
        assert bool(marker.text.strip()) == (marker.type == Marker.TEXT_VIEW_FACING)
        if marker.text:
            assert marker.scale.z > 0
            assert marker.text.isascii() and marker.text.replace("\n", "").isprintable()


class Viewer:
    """Keeps markers as RViz does, from the topic that the configuration names."""

    def __init__(self, bench):
        self.markers, self.pictures = {}, 0
        bench.node.create_subscription(MarkerArray, DISPLAY["Topic"]["Value"], self._take, LATCHED)

    def layer(self, name):
        return [marker for (ns, _), marker in self.markers.items() if ns == name]

    def texts(self, layer="names"):
        return {marker.text for marker in self.layer(layer)}

    def places(self, layer):
        return [np.round(xyz(marker.pose.position), 3).tolist() for marker in self.layer(layer)]

    def ends(self, layer):
        lines = self.layer(layer)
        return [np.add(xyz(m.pose.position), xyz(point)) for m in lines for point in m.points]

    def _take(self, array):
        check_rules(array)
        self.pictures += 1
        for marker in array.markers:
            self.markers[marker.ns, marker.id] = marker
            if marker.action == Marker.DELETE:
                del self.markers[marker.ns, marker.id]


@pytest.fixture
def write_fleet(tmp_path):
    def write(state, nodes="{a: {}}", more=""):
        (tmp_path / "fleet.yaml").write_text(f"version: 1\nstate: {state}\nnodes: {nodes}\n{more}")
        return str(tmp_path / "fleet.yaml")

    return write


def repeat(bench, topic, *messages):
    publisher = bench.node.create_publisher(type(messages[0]), topic, 100)
    return bench.node.create_timer(0.1, lambda: [publisher.publish(each) for each in messages])


def packet(name, **fields):
    blank = Agent(Settings(name, SPACE), AveragingFrontEnd(SPACE)).tick(0.0).broadcast
    whole = packets.Packet(blank._replace(frame=1, **fields), False, [])
    return Packet(data=packets.pack(whole, None, 0, SPACE.dim))


def status(name, space, address=None, **fields):
    address = f"/{name}/estimator" if address is None else address
    return Status(id=name, address=address, space=space, revision=1, healthy=True, **fields)


@pytest.mark.parametrize("state", ["scalar", "vector2", "vector3", "vector7", "se2", "se3"])
def test_any_snapshot_gives_markers_that_rviz_accepts(write_fleet, state):
    fleet, rng = read_fleet(write_fleet(state)), np.random.default_rng(0)
    space, stage, markers = fleet.space, Stage(fleet), Markers("map")
    names = ["a", " ", "\n", "Zürich", "机器人", "\u0301", "x" * 200, "\x1b[2J"]
    for scale in 1, 0, 1e-300, 1e-12, 1e18, 1e-3, 1e6:
        for count in 0, 1, 2, len(names):
            nodes = {}
            for name in names[:count]:
                steps = scale * rng.normal(size=(2, 5, space.dim))
                path, truth = space.retract(space.identity(), steps)
                root = rng.normal(size=(space.dim, 1)) * rng.choice([0, 1e-20, scale / 50, 1e20])
                nodes[name] = Shown(
                    path, root @ root.T, (0.0, 0.5, 1.0), is_anchor=name == "a", true_path=truth
                )
            residuals = zip(names[1:count], [None, 0.0, 1.5, 1e30] * 2, strict=False)
            snapshot = Snapshot(nodes, {("a", name): size for name, size in residuals})
            stage.fit(snapshot)
            array = markers.draw(snapshot, stage, "caption")
            check_rules(array)
            assert sum(m.ns == "names" and m.action == Marker.ADD for m in array.markers) == count


def test_the_fixed_frame_and_the_view_exist_before_any_node(bench, write_fleet):
    bench.start("visualizer", "/grds", fleet_file=write_fleet("vector2", "{a: {anchor: [30, 40]}}"))
    viewer, heard = Viewer(bench), []
    bench.node.create_subscription(TFMessage, "/tf_static", heard.append, LATCHED)
    bench.until(lambda: heard and "not heard: a" in viewer.texts("legend"))
    (transform,) = heard[0].transforms
    assert transform.header.frame_id == CONFIG["Global Options"]["Fixed Frame"]
    assert transform.child_frame_id == CONFIG["Views"]["Current"]["Target Frame"]
    assert xyz(transform.transform.translation) == [30, 40, 0]


def test_a_late_viewer_sees_all_nodes_and_a_contradiction_in_red(bench, write_fleet):
    bench.start("visualizer", "/grds", fleet_file=write_fleet("vector2", "{b: {truth: [9, 9]}}"))
    bench.estimator("a", state="vector2", anchor=[1.0, 1.0])
    bench.estimator("b", state="vector2")
    bench.sensor("a", "b", [4, 0], [0.01, 0.01])
    bench.sensor("b", "a", [-6, 0], [0.01, 0.01])
    bench.until_estimate("b", 6, 1)
    viewer = Viewer(bench)
    bench.until(lambda: viewer.texts() == {"a\nconverged", "b\nconverged"} and viewer.ends("links"))
    assert (viewer.places("anchors"), viewer.places("nodes")) == ([[1, 1, 0]], [[6, 1, 0]])
    assert np.allclose(viewer.ends("links"), [[1, 1, 0], [6, 1, 0]], atol=1e-3)
    bench.until(lambda: viewer.layer("links")[0].colors[0].r == pytest.approx(RESIDUALS[3][0]))
    assert viewer.layer("ellipses") and not viewer.layer("truth")


def test_a_simulation_shows_the_truth(bench, write_fleet):
    file = write_fleet("vector2", "{a: {anchor: [0, 0]}, b: {truth: [3, 4], sees: [a]}}")
    for executable in "visualizer", "sensors":
        bench.start(executable, "/grds", fleet_file=file)
    bench.estimator("a", state="vector2", anchor=[0.0, 0.0])
    bench.estimator("b", state="vector2")
    viewer = Viewer(bench)
    bench.until(lambda: viewer.layer("truth"))
    assert np.mean(viewer.ends("truth"), axis=0) == pytest.approx([3, 4, 0])


def test_a_robot_leaves_trails_and_all_of_it_goes_when_it_does(bench, write_fleet):
    file = write_fleet("se2", more="landmarks: {door: [-5, 0], dock: [5, 0]}")
    bench.start("visualizer", "/grds", fleet_file=file)
    viewer, truth = Viewer(bench), Odometry()
    estimate = Estimate(id="r", value=[0.0] * 3, covariance=[0.0] * 9, anchored=True)
    timers = [
        repeat(bench, "/grds/node_status", status("r", "se2", "/hall/r1/filter")),
        repeat(bench, "/hall/r1/estimate", estimate),
        repeat(bench, "/hall/r1/ground_truth", truth),
    ]

    def has_driven():
        estimate.value[0] = truth.pose.pose.position.x = 0.2 * viewer.pictures
        truth.pose.pose.position.y = 1.0
        return viewer.layer("trails") and viewer.layer("true trails")

    bench.until(has_driven)
    assert viewer.ends("trails")[-1][1] == 0 and viewer.ends("true trails")[-1][1] == 1
    assert viewer.texts() == {"r\nupdating", "door", "dock"}
    for timer in timers:
        timer.cancel()
    bench.until(lambda: {ns for ns, _ in viewer.markers} == {"landmarks", "names", "legend"})
    assert viewer.texts() == {"door", "dock"}
    bench.until(lambda: not bench.node.count_subscribers("/hall/r1/estimate"))


def test_bad_messages_change_nothing(bench, write_fleet):
    bench.start("visualizer", "/grds", fleet_file=write_fleet("se3"))
    viewer, pose, spread = Viewer(bench), [1.0, 2.0, 3.0, 0.0, 0.0, 0.0, 1.0], [0.0] * 36
    addresses = "", "no name/x", "/a//b/", "/é/x", "/" + "a" * 300 + "/x", "/{x}/~/y"
    repeat(
        bench,
        "/grds/node_status",
        status("a", "se3", peers=["a", "b", "nobody"]),
        status("b", "se3"),
        status("other", "vector2"),
        status("", "se3"),
        *(status(f"n{k}", "se3", address) for k, address in enumerate(addresses)),
    )
    repeat(bench, "/b/estimate", Estimate(id="b", value=pose, covariance=spread))
    repeat(bench, "/grds/nodes/b/broadcast", packet("b", measured=9))
    repeat(bench, "/grds/nodes/a/broadcast", packet("a"))
    good = repeat(bench, "/a/estimate", Estimate(id="a", value=pose, covariance=spread))
    bench.until(lambda: viewer.layer("links"))
    good.cancel()
    lost = Odometry()
    lost.pose.pose.position.x = math.nan
    repeat(bench, "/a/ground_truth", lost)
    for value, covariance in (
        ([math.nan] * 7, spread),
        ([0.0] * 7, spread),
        ([1e300] * 7, spread),
        ([9.0], spread),
        ([9.0] * 7, []),
        ([9.0] * 7, [-1.0] * 36),
        ([9.0] * 7, [math.inf] * 36),
    ):
        bad = repeat(bench, "/a/estimate", Estimate(id="a", value=value, covariance=covariance))
        bench.until(lambda seen=viewer.pictures: viewer.pictures > seen + 2)
        bad.cancel()
        assert viewer.places("nodes") == [[1, 2, 3]] * 2 and not viewer.layer("truth")
