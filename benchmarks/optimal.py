"""The scheme `optimal` against cvxpy, on random geometric graphs, in CPU seconds.

cvxpy gets the program in two forms: as the method states it, with N = BBᵀ, and multiplied
through by N, which makes it sparse, so that Clarabel can split it into small cliques. Times
include building the problem. Each solver's gains are judged by the rate that they truly give.
"""

import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from grds_ros.geometry.spaces import Array
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.laplacian import Laplacian
from grds_ros.tuning.schemes import tune

RIVALS = {  # Clarabel on the stated form, and SCS on the sparse one, take minutes at n = 100.
    50: [("stated", "SCS"), ("stated", "CLARABEL"), ("sparse", "SCS"), ("sparse", "CLARABEL")],
    100: [("stated", "SCS"), ("sparse", "CLARABEL")],
    500: [],
}

T = TypeVar("T")


def main() -> None:
    by_cvxpy(Laplacian(named_network("ring:5")), "stated", "SCS")  # Its imports are not timed.
    for size, rivals in RIVALS.items():
        network = named_network(f"geometric:{size}")
        ours, tuning = timed(partial(tune, network, "optimal"), 5 if rivals else 1)
        print(f"n = {size:3}  {'optimal':23} {ours:7.3f} s  rate {tuning.rate:.6f}", flush=True)
        for form, solver in rivals:
            laplacian = Laplacian(network)
            seconds, steps = timed(partial(by_cvxpy, laplacian, form, solver))
            rate = laplacian.ends_with(np.maximum(steps, 0)).rate
            print(
                f"         {f'{solver}, {form} form':23} {seconds:7.3f} s  rate {rate:.6f}"
                f"  {seconds / ours:5.0f} times our time",
                flush=True,
            )


def timed(work: Callable[[], T], repeats: int = 1) -> tuple[float, T]:
    """Return the least CPU time of some runs, and the result."""
    times = []
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        times.append(time.process_time() - started)
    return min(times), result


def by_cvxpy(laplacian: Laplacian, form: str, solver: str) -> Array:
    """Return the steps, s = 1 − q, of the least rate."""
    import cvxpy as cp

    left = unit = laplacian.matrix
    if form == "stated":
        values, vectors = np.linalg.eigh(laplacian.matrix)
        left, unit = (vectors[:, 1:] * np.sqrt(values[1:])).T, np.eye(laplacian.size - 1)
    steps, rate = cp.Variable(laplacian.size, nonneg=True), cp.Variable()
    matrix = left @ cp.diag(steps) @ left.T
    limits = [matrix >> (1 - rate) * unit, matrix << (1 + rate) * unit]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # We print the true rate.
        cp.Problem(cp.Minimize(rate), limits).solve(solver=solver)
    return steps.value
