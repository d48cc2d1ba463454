"""Channels between real nodes."""

from chatter import Chatter

from grds_ros.ros.estimator.channel_topics import ChannelTopics


def test_nodes_hear_each_other_but_not_themselves(bench):
    ends, nodes = {}, {}
    for name, word in ("a", b"first"), ("b", b"x" * 5001), ("c", b"bad"):
        node = nodes[name] = bench.estimator(name, stand_in=False)
        ends[name] = Chatter(word)
        node.create_timer(0.05, ChannelTopics(node, node.agent, {"chat": ends[name]}, "grds").send)
    drops = nodes["a"].agent.health.drops.counts
    bench.until(lambda: ends["a"].heard.total() > 5 and len(ends["c"].heard) == 2 and drops)
    assert set(ends["a"].heard) == {b"x" * 5001}
    assert set(ends["c"].heard) == {b"first", b"x" * 5001}
    assert "/grds/chat" in {each.topic_name for each in nodes["a"].publishers}
