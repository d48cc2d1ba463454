"""Windows, draws, readings and corrections on the wire."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from grds_ros.agent.messages import Broadcast
from grds_ros.agent.packets import Packet, pack, unpack
from grds_ros.geometry.names import PLANE
from grds_ros.sim.network import Faults
from grds_ros.smoother.factors import Factors
from trials.poses import Robots

SEES = [(0, "a"), (0, "b"), (1, 0), (0, 1)]


def pair(faults=None, seconds=4):
    trial = Robots(PLANE, 0, count=2, faults=faults)
    trial.sees = SEES
    return trial.run(seconds)


@pytest.fixture(scope="module")
def broadcast():
    return pair().hosts["1"].output.broadcast


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.one_of(*(st.floats(width=w, allow_nan=False) for w in (16, 32, 64)))))
def test_compact_numbers_arrive_exactly(broadcast, numbers):
    sent = broadcast._replace(window=numbers)
    data = pack(Packet(sent, False, [0] * len(sent.peers)), None, 0, PLANE.dim)
    assert list(unpack(data, None).broadcast.window) == numbers


def test_both_ends_of_a_link_hold_the_same_readings_over_a_bad_radio():
    trial = pair(Faults(loss=0.4, delay=2, repeat=0.2), 12)
    trial.sees = []
    held = []
    for estimator in trial.run(5).estimators.values():
        readings = estimator.front_end.smoother.readings
        rows = readings.rows[
            np.array([s.peer is not None for s in readings.sources])[readings.rows.sources]
        ]
        rows.time[:] = rows.keep[:] = 0
        held.append(sorted(rows.table[:, Factors.SHARED :].tolist()))
    assert len(held[0]) > 80 and held[0] == held[1]


@pytest.mark.parametrize("field", ["window", "draws", "readings", "motion"])
@pytest.mark.parametrize("damage", ["short", "nan", "huge"])
def test_a_damaged_field_is_counted_and_moves_nobody(field, damage):
    trial = pair()
    agent, sent = trial.hosts["0"].agent, trial.hosts["1"].output.broadcast
    numbers = list(getattr(sent, field))
    if field == "readings":
        numbers = numbers[: Factors(PLANE).width - Factors.SHARED + 1]
        numbers[1] += 1000  # A serial number that is news.
    numbers[-1:] = {"short": [], "nan": [math.nan], "huge": [1e300]}[damage]
    agent.receive(Broadcast(**sent._asdict() | {"sequence": sent.sequence + 1, field: numbers}))
    assert agent.health.drops.counts.total() == 1
    assert trial.run(3).errors()[:, 0].max() < 0.2
