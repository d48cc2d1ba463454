"""Small problems, and their answers by dense least squares."""

import numpy as np

from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.sim.events import remaining
from grds_ros.sim.network import Faults
from grds_ros.sim.problem_runner import ProblemRunner
from grds_ros.supervisor.supervisor import Policy


def noisy_problem(edges, seed=0, dim=1, fixed=(), soft=(), one_way=0.0, spread=1.0, offset=0.0):
    """Return contradictory readings on some edges. Variances span a factor of `spread`."""
    rng = np.random.default_rng(seed)
    edges = [(str(a), str(b)) for a, b in edges]
    truth = {name: offset + 10 * rng.normal(size=dim) for edge in edges for name in edge}

    def covariance():
        turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
        return turn @ np.diag(spread ** rng.random(dim)) @ turn.T

    readings = []
    for edge in edges:
        pairs = [edge, edge[::-1]]
        for a, b in [pairs[rng.integers(2)]] if rng.random() < one_way else pairs:
            readings.append(Reading(a, b, truth[b] - truth[a] + rng.normal(size=dim), covariance()))
    anchors = [Anchor(str(name), truth[str(name)]) for name in fixed]
    anchors += [Anchor(str(name), truth[str(name)], covariance()) for name in soft]
    return Problem.of(readings, anchors)


def distance_from_answer(problem, estimates):
    """Return the shortest move that makes `estimates` a least-squares answer, at its largest."""
    if not set(problem.nodes) <= set(estimates):
        return np.inf
    x = np.array([estimates[name] for name in problem.nodes])
    n, dim = x.shape
    if not np.array_equal(x[problem.fixed], problem.known[problem.fixed]):
        return np.inf
    unit, rows, misfits = np.eye(n), [], []
    terms = [
        (unit[j] - unit[i], value - (x[j] - x[i]), information)
        for (i, j), value, information in zip(
            problem.edges, problem.values, problem.information, strict=True
        )
    ]
    terms += [
        (unit[i], problem.known[i] - x[i], problem.priors[i])
        for i in np.flatnonzero(problem.priors.any(axis=(1, 2)))
    ]
    for row, misfit, information in terms:
        root = np.linalg.cholesky(information).T
        rows.append(np.kron(row, root))
        misfits.append(root @ misfit)
    matrix = np.vstack(rows)[:, np.repeat(~problem.fixed, dim)]
    return np.abs(np.linalg.lstsq(matrix, np.concatenate(misfits), rcond=1e-10)[0]).max(initial=0)


def papers_recursion(problem, q, rounds):
    """Return x(k+1) = (Q + (I − Q) F₀) x(k) + (I − Q) u₀ from zero, for unit scalar readings."""
    n = len(problem.nodes)
    adjacency, measured = np.zeros((n, n)), np.zeros((n, n))
    for (i, j), (value,) in zip(problem.edges, problem.values, strict=True):
        adjacency[i, j], measured[i, j] = 1, value
    degrees = adjacency.sum(axis=1)
    u = (measured.T - measured).sum(axis=1) / (2 * degrees)
    x = np.zeros(n)
    for _ in range(rounds):
        x = q * x + (1 - q) * (adjacency @ x / degrees + u)
    return x


def started(problem, faults=None, seed=0, policy=None, **settings):
    """Return a world in which every node and a supervisor run."""
    return ProblemRunner(
        problem, policy or Policy(), faults or Faults(), seed, **settings
    ).start_all()


def run(runner, ticks):
    for _ in range(ticks):
        runner.step()


def run_until(runner, condition, ticks=4000, every=1):
    """Return the ticks that it took for a condition to hold, or fail."""
    for taken in range(0, ticks + 1, every):
        if condition():
            return taken
        run(runner, every)
    raise AssertionError(f"not reached in {ticks} ticks: {runner.reports}")


def converge(runner, ticks=4000, tolerance=1e-6):
    """Run until the fleet holds the answer of the network as it now is."""
    left = remaining(runner)
    return run_until(
        runner, lambda: distance_from_answer(left, runner.estimates()) <= tolerance, ticks, every=10
    )


def agents(runner):
    return {name: host.agent for name, host in runner.hosts.items()}


def in_lockstep(runner):
    return all(agent.regime.lockstep for agent in agents(runner).values())
