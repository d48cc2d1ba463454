"""A node may own more than the state that its neighbours measure."""

import numpy as np
import pytest
from reference_fleets import run

from grds_ros.agent.agent import Agent
from grds_ros.agent.block import Block
from grds_ros.agent.settings import Settings
from grds_ros.frontend.averaging import AveragingFrontEnd
from grds_ros.geometry.spaces import Vector
from grds_ros.measurements.difference import Difference
from grds_ros.sim.runner import Runner


class LinearBlock(Block):
    """Scalars, of which the first is the separator, with private rows: matrix·x ≈ values."""

    def __init__(self, matrix, values):
        self.matrix, self.values = np.array(matrix, float), np.array(values, float)
        super().__init__(Vector(self.matrix.shape[1]))

    def separator(self, x):
        return x[:1]

    def placed_at(self, separator):
        return np.append(separator, np.zeros(self.space.dim - 1))

    def normal_equations(self, x, terms):
        hessian = self.matrix.T @ self.matrix
        gradient = self.matrix.T @ (self.values - self.matrix @ x)
        shared = terms.factors.normal_equations(Vector(1), x[:1], terms.others, terms.outgoing)
        hessian[:1, :1] += shared[0]
        gradient[:1] += shared[1]
        return hessian, gradient


@pytest.mark.parametrize("supervised", [False, True])
@pytest.mark.parametrize(
    "matrix, values",
    [
        pytest.param([[1, 1], [0, 1]], [4.0, 0.5], id="an altimeter with a bias"),
        pytest.param([[-1, 1, 0], [0, -1, 1], [0, 0, 1]], [1.0, 1.0, 6.0], id="a trajectory"),
    ],
)
def test_a_block_reaches_the_least_squares_answer_and_sends_only_its_separator(
    matrix, values, supervised
):
    runner, line = Runner(), Vector(1)
    blocks = {"a": None, "b": LinearBlock(matrix, values), "c": None}
    for name, block in blocks.items():
        settings = Settings(name, line, np.zeros(1) if name == "a" else None, address=name)
        settings.stand_in = False
        runner.add(Agent(settings, AveragingFrontEnd(line), runner.boot(), block))
    for source, target, value in ("a", "b", 1.0), ("b", "c", 1.0), ("a", "c", 2.6):
        runner.hosts[source].agent.admit(target)
        runner.hosts[source].agent.front_end.add(target, Difference(np.array([value]), np.eye(1)))
    if supervised:
        runner.start_supervisor()
    run(runner, 200)

    size = len(matrix[0])  # The unknowns are b's block, and then c.
    b, c = np.eye(size + 1)[[0, size]]
    rows = np.vstack([b, c - b, c, np.pad(matrix, ((0, 0), (0, 1)))])
    answer = np.linalg.lstsq(rows, [1.0, 1.0, 2.6, *values], rcond=None)[0]
    host = runner.hosts["b"]
    assert [*host.agent.variables, *runner.estimates()["c"]] == pytest.approx(answer, abs=1e-6)
    assert len(host.output.broadcast.estimate) == 1
    assert host.output.broadcast.lockstep == supervised
