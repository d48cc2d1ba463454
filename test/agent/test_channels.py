"""Channels on the simulated network."""

from chatter import Chatter

from grds_ros.config.fleet import read_fleet
from grds_ros.sim.fleet_runner import FleetRunner
from grds_ros.sim.network import Faults


def run(tmp_path, words, faults=None, ticks=200):
    path = tmp_path / "fleet.yaml"
    path.write_text("version: 1\nstate: scalar\nnodes: {a: , b: , c: , d: }\n")
    runner = FleetRunner(read_fleet(path), faults)
    ends = {name: Chatter(word) for name, word in words.items()}
    for name, end in ends.items():
        runner.estimators[name].channels["other" if name == "d" else "chat"] = end
    for _ in range(ticks):
        runner.step()
    return runner, ends


def test_unlinked_nodes_hear_all_others_on_their_channel(tmp_path):
    _, ends = run(tmp_path, {"a": b"a", "b": b"b", "d": b"d"})
    assert [end.heard for end in ends.values()] == [{b"b": 200}, {b"a": 200}, {}]


def test_the_network_loses_them_too(tmp_path):
    _, ends = run(tmp_path, {"a": b"a", "b": b"b"}, Faults(loss=0.5, delay=3))
    assert 70 < ends["a"].heard[b"b"] < 130


def test_a_refused_message_is_counted_and_named(tmp_path):
    runner, _ = run(tmp_path, {"a": b"a", "b": b"bad"}, ticks=20)
    assert runner.estimators["a"].agent.health.drops.counts.total() == 20
    assert "channel 'chat'" in " ".join(runner.estimators["a"].verdict.warnings)
