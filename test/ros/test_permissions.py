"""The table of topics in docs/deployment.md, from which users write SROS 2 permissions."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "deployment.md"
OF_EVERY_NODE = {"/rosout", "/parameter_events"}


def documented(row):
    """Return the names in each column of a row, for the node a with the neighbour b."""
    (cells,) = re.findall(rf"^\| {row} \|(.*)\|$", PAGE.read_text(), re.MULTILINE)
    for short, full in {"F/": "/grds/", "NS/": "/a/", "/ID": "/a", "/PEER": "/b"}.items():
        cells = cells.replace(short, full)
    return [set(re.findall(r"`(/.*?)`", cell)) for cell in cells.split("|")]


def topics(entities):
    return {entity.topic_name for entity in entities} - OF_EVERY_NODE


@pytest.mark.parametrize("state, value", [("scalar", [1]), ("se2", [1, 0, 0])])
def test_nodes_use_what_the_page_lists(bench, state, value):
    node = bench.estimator("a", state=state, stand_in=False)
    bench.estimator("b", state=state)
    bench.sensor("a", "b", value)
    supervisor = bench.start("supervisor", "/grds")
    bench.until(lambda: "b" in bench.estimates and len(list(supervisor.clients)) == 2)

    published, subscribed, _ = documented("estimator")
    if state == "se2":
        more = documented("estimator of a pose, also")
        published, subscribed = published | more[0], subscribed | more[1] - {"/tf"}
    assert topics(node.publishers) == published
    # A node listens to its own broadcast only while it suspects a namesake.
    assert topics(node.subscriptions) | {"/grds/nodes/a/broadcast"} == subscribed
    published, subscribed, (called,) = documented("supervisor")
    assert (topics(supervisor.publishers), topics(supervisor.subscriptions)) == (
        published,
        subscribed,
    )
    assert called in {client.srv_name for client in supervisor.clients}
