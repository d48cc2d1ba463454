"""The Python API of the releases: its examples, signatures and attributes."""

import doctest
import inspect
from operator import attrgetter

import numpy as np
import pytest
from released_support import FROZEN, RELEASES, entries, recorded

from grds_ros import api

INPUTS = FROZEN / RELEASES[0] / "inputs"
ATTRIBUTES = {
    "problem": "nodes readings anchors with_anchors network",
    "solution": "estimates states converged reason distance errors rejected rounds rate scheme"
    " trajectories",
    "trajectories": "robots cost optimum costs bytes chosen",
    "quality": "sigmas blunders",
    "blunder": "source target residual line",
    "analysis": "network.nodes tunings skipped topology gains.rate gains.converges gains.unsafe",
    "topology": "bipartite lambda_1 lambda_max varsigma mu domains cheeger h cheeger_below_h"
    " ramanujan",
    "tuning": "scheme parameter q schedule.at rate gain_rate rounds problem",
}


@pytest.mark.parametrize("release", RELEASES)
def test_the_examples_of_the_released_page_hold(release):
    result = doctest.testfile(str(FROZEN / release / "python-api.md"), False, encoding="utf-8")
    assert result.attempted >= 14 and not result.failed


@pytest.mark.parametrize("release", RELEASES)
def test_names_and_schemes_remain(release):
    then = recorded(release, "api")
    assert set(then["names"]) <= set(api.__all__) <= set(vars(api))
    assert set(then["schemes"]) <= set(api.SCHEMES)
    assert issubclass(api.InputError, ValueError)


@pytest.mark.parametrize(("name", "then"), entries("api", "signatures"))
def test_every_released_call_still_binds(name, then):
    now = inspect.signature(attrgetter(name)(api)).parameters
    for place, (argument, kind, default) in enumerate(then):
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now)[place] == argument
        assert default is None or repr(now[argument].default) == default
    added = now.keys() - {argument for argument, _, _ in then}
    assert [new for new in added if now[new].default is inspect.Parameter.empty] == []


@pytest.mark.parametrize("kind", ATTRIBUTES)
def test_results_keep_their_attributes(kind):
    problem = api.read_problem(INPUTS / "blunder.csv", INPUTS / "anchors.csv")
    quality = api.assess(problem)
    (analysis,) = api.analyze(problem.network(), ["eta"], gains=0.5)
    results = {
        "problem": problem,
        "solution": api.solve(problem),
        "trajectories": api.solve(api.read_problem(INPUTS / "poses2.g2o"), robots=2).trajectories,
        "quality": quality,
        "blunder": quality.blunders[0],
        "analysis": analysis,
        "topology": analysis.topology,
        "tuning": analysis.tunings["eta"],
    }
    attrgetter(*ATTRIBUTES[kind].split())(results[kind])  # Raises for one that has gone.


@pytest.mark.parametrize("name", ["SE2", "SE3"])
def test_pose_operations_give_the_released_answers(name):
    space = getattr(api, name)()
    for operation, (arguments, answer) in recorded(RELEASES[0], "api")[name].items():
        found = getattr(space, operation)(*map(np.array, arguments))
        assert found.tolist() == pytest.approx(answer, abs=1e-8), operation


def test_networks_come_from_edges_and_from_files():
    ring = api.Network.from_edges([("a", "b", 1.0), ("b", "c", 1.0), ("c", "a", 1.0)])
    assert api.analyze(ring, ["plain"])[0].tunings["plain"].rate == pytest.approx(0.5)
    assert list(api.read_network(INPUTS / "heights.csv").nodes) == list("ABCDEF")
