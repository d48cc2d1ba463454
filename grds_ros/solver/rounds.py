"""The nodes' update rule, for all the vector states of a connected network at once."""

from collections.abc import Iterator
from itertools import count, cycle

import numpy as np

from grds_ros.geometry.linalg import pseudo_inverse
from grds_ros.geometry.spaces import Array, Vector
from grds_ros.graph.network import Network
from grds_ros.graph.update import update
from grds_ros.solver.equations import Equations, block_diagonal
from grds_ros.tuning.schemes import Tuning

_ROUNDS_A_BASE = 50


def iterate(
    network: Network, equations: Equations, tuning: Tuning, start: Array, period: int = 0
) -> Iterator[Array]:
    """Yield the states after 0, 1, … rounds. With a `period`, the schedule starts again so often.

    States are held as a base plus a move, so that steps below the base's rounding still add up.
    With D the diagonal blocks of N = BᵀWB, each node's step to its best state is

        x̂ − x = D⁻¹BᵀW(z − B·base) − D⁻¹N·move
    """
    inverses = pseudo_inverse(2 * network.degrees())
    inverses[network.fixed] = 0.0
    inverse = block_diagonal(inverses)
    coupling = inverse @ equations.normal
    space, q = Vector(network.dim), tuning.q[:, None]
    base, move, before = start, np.zeros_like(start), np.zeros_like(start)
    for k in cycle(range(period)) if period else count():
        states = base + move
        yield states
        if k % _ROUNDS_A_BASE == 0:
            shift, base = states - base, states
            move, before = move - shift, before - shift
            base_step = inverse @ equations.gradient(base.ravel())
        step = (base_step - coupling @ move.ravel()).reshape(move.shape)
        move, before = update(space, move, before, step, q, tuning.schedule.at(k)), move
