"""Independent answers for small pose graphs."""

import numpy as np
from scipy.optimize import least_squares

from grds_ros.evaluation.score import align, score


def cost_of(problem, states):
    """The sum of eᵀΩe over the readings."""
    space = problem.space
    errors = space.local(problem.values, space.between(*states[problem.edges.T]))
    return float(np.einsum("ki,kij,kj", errors, problem.information, errors))


def scipy_answer(problem, truth):
    """The minimum nearest to the truth, by finite differences, with the first pose held."""
    space, roots = problem.space, np.linalg.cholesky(problem.information)
    start = space.between(truth[0], truth)

    def states(steps):
        return space.retract(start, np.r_[np.zeros(space.dim), steps].reshape(len(start), -1))

    def residuals(steps):
        errors = space.local(problem.values, space.between(*states(steps)[problem.edges.T]))
        return np.einsum("ki,kij->kj", errors, roots).ravel()

    tight = {"xtol": 1e-13, "ftol": 1e-13, "gtol": 1e-13}
    return states(least_squares(residuals, np.zeros((len(start) - 1) * space.dim), **tight).x)


def position_error(space, states, truth):
    """The RMS distance from the truth, after the best rigid alignment."""
    found, true = states[:, : space.axes], truth[:, : space.axes]
    return score(align(found, true), true).error
