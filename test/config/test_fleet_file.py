"""Fleet files, the nodes that follow from them, and saved states."""

import itertools
import json
import re

import numpy as np
import pytest

from grds_ros.bootstrap.share import share_folder
from grds_ros.config.fleet import read_fleet
from grds_ros.config.names import token
from grds_ros.config.node_spec import NodeSpec
from grds_ros.config.nodes import fleet_nodes
from grds_ros.errors import InputError
from grds_ros.geometry.spaces import Vector
from grds_ros.graph.frames import Frame
from grds_ros.io.saved_state import SavedState, read_state, set_aside, write_state
from grds_ros.sim.fleet_problem import fleet_problem
from grds_ros.tuning.schemes import tune

VERSION_1 = """\
version: 1
fleet: /yard/
state: vector2
estimator:
  rate: 10
  tolerance: 5e-06
  allowed_peers: []
  state_file: ~/state/{id}.json
supervisor:
  scheme: optimal
nodes:
  007:
    anchor: [0, 1.5]
    anchor_sigma: 2
    sees: no
  no:
    namespace: robots/left
    rate: 5
"""


def fleet_of(tmp_path, text):
    (tmp_path / "fleet.yaml").write_text(text)
    return read_fleet(tmp_path / "fleet.yaml")


def test_a_version_1_file_gives_these_nodes(tmp_path):
    shared = {"fleet": "/yard/", "state": "vector2", "tolerance": 5e-6, "expect_anchor": True}
    first = {"id": "007", "rate": 10.0, "anchor": [0.0, 1.5], "anchor_sigma": [2.0]}
    first["state_file"] = "~/state/id_007.json"
    second = {"id": "no", "rate": 5.0, "state_file": "~/state/no.json"}
    assert fleet_nodes(fleet_of(tmp_path, VERSION_1)) == [
        NodeSpec("estimator", "estimator", "/id_007", shared | first),
        NodeSpec("estimator", "estimator", "/robots/left", shared | second),
        NodeSpec("supervisor", "supervisor", "/yard", {"fleet": "/yard/", "scheme": "optimal"}),
    ]


def test_one_robot_is_picked_by_its_id(tmp_path):
    fleet = fleet_of(tmp_path, VERSION_1)
    assert [s.namespace for s in fleet_nodes(fleet, ["no"], supervisor=False)] == ["/robots/left"]
    with pytest.raises(InputError, match="there is no node '7': it has '007', 'no'"):
        fleet_nodes(fleet, ["7"])


@pytest.mark.parametrize(
    "old, new, message",
    [
        ("version: 1", "version: 2", ":1: version: this release reads version 1, not 2"),
        ("version: 1", "", "needs the line `version: 1`"),
        ("supervisor:", "superviser:", ":9: unknown key 'superviser': did you mean 'supervisor'?"),
        ("anchor_sigma", "anchor_sgima", ":14: unknown key 'anchor_sgima': did you mean 'anchor_s"),
        ("rate: 10", "rate: fast", ":5: rate: expected a number, not 'fast'"),
        ("rate: 5", "rate: -5", ":18: rate: must be from 0.01 to 1000, not -5"),
        ("[0, 1.5]", "[0]", ":13: node '007': anchor: it has 1 numbers, but this state needs 2"),
        ("[0, 1.5]", "[0, .nan]", ":13: anchor: expected a number"),
        ("sees: no", "sees: [yes]", ":15: sees: there is no node 'yes'"),
        ("sees: no", "sees: [007]", ":15: sees: '007' cannot measure itself"),
        ("robots/left", "id_007", "its namespace /id_007 is also that of '007'"),
        ("robots/left", "my robot", "'my robot' is no ROS namespace"),
        ("{id}.json", "x.json", "its state_file ~/state/x.json is also that of '007'"),
        ("optimal", "best", ":10: scheme: must be one of auto, plain"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        fleet_of(tmp_path, VERSION_1.replace(old, new))
    assert str(caught.value).startswith(f"{tmp_path / 'fleet.yaml'}:")


def test_the_small_world_example_is_the_papers():
    problem = fleet_problem(read_fleet(share_folder("config") / "small_world.yaml"))
    assert tune(problem.network(), "eta").rate == pytest.approx(0.9371, abs=2e-4)


def test_different_ids_get_different_valid_ros_names():
    ids = ["".join(parts) for parts in itertools.product(["a", "7", "_", "id_", "ü", ""], repeat=3)]
    ids = {*filter(None, ids), "x" * 200, "x" * 199}
    tokens = set(map(token, ids))
    assert len(tokens) == len(ids)
    assert all(re.fullmatch("[A-Za-z](_?[A-Za-z0-9]){0,60}", name) for name in tokens)


STATE_1 = {"version": 1, "id": "a", "state": "vector2", "estimate": [0.1, 6e6], "frame": 2**61 + 1}
STATE_1["frame_age"] = 12.5


def test_a_version_1_state_is_read_and_written_back_exactly(tmp_path):
    path = str(tmp_path / "a.json")
    (tmp_path / "a.json").write_text(json.dumps(STATE_1))
    for _ in range(2):
        state = read_state(path, "a", Vector(2))
        assert (state.estimate.tolist(), state.frame) == ([0.1, 6e6], Frame(2**61 + 1, 12.5))
        write_state(path, "a", Vector(2), SavedState(np.array(state.estimate), state.frame))


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "[" * 50_000,
        json.dumps(STATE_1)[:-9],
        *(
            json.dumps(STATE_1 | change)
            for change in (
                {"version": 2},
                {"id": "b"},
                {"estimate": [1]},
                {"estimate": [1, float("nan")]},
                {"estimate": "xy"},
                {"frame": -1},
            )
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_a_state_that_cannot_be_used_is_refused_and_kept(tmp_path, text):
    file = tmp_path / "a.json"
    for count in (1, 2):
        file.write_text(text)
        with pytest.raises(InputError, match=r"a\.json"):
            read_state(str(file), "a", Vector(2))
        assert set_aside(str(file)) == f"{file}.damaged-{count}"
    assert [path.read_text() for path in tmp_path.iterdir()] == [text, text]


def test_keywords_may_have_any_letter_case_and_ids_keep_theirs(tmp_path):
    (tmp_path / "f.yaml").write_text(
        "Version: 1\nSTATE: SE2\nSupervisor: {Scheme: Chebyshev}\n"
        "Nodes: {Gate: {Repeated_Readings: AVERAGE, robust: FALSE}, gate: }\n"
    )
    fleet = read_fleet(tmp_path / "f.yaml")
    assert (fleet.space.name, fleet.supervisor["scheme"]) == ("se2", "chebyshev")
    assert list(fleet.members) == ["Gate", "gate"]
    assert fleet.members["Gate"].parameters["repeated_readings"] == "average"
    (tmp_path / "f.yaml").write_text("version: 1\nstate: se2\nState: se3\nnodes: {a: }\n")
    with pytest.raises(InputError, match=":3: the key 'state' is already on line 2"):
        read_fleet(tmp_path / "f.yaml")
