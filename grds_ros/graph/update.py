"""The one update rule that serves every scheme.

With x̂ the best state for a node given its neighbours, round k is

    x ← x + a_k (1 − q) (x̂ − x) + b_k (x − x of the round before)
"""

from dataclasses import dataclass

from grds_ros.geometry.spaces import Array, Space

MAX_SCHEDULE = 10_000
"""Rounds. A schedule reaches each node in one parameter call, which this keeps to 160 kB."""


@dataclass(frozen=True)
class Schedule:
    """The pairs (a_k, b_k) of the first rounds, then the steady pair (omega, omega − 1).

    The default is the paper's ΣQ.
    """

    a: tuple[float, ...] = ()
    b: tuple[float, ...] = ()
    omega: float = 1.0

    def at(self, k: int) -> tuple[float, float]:
        """Return the pair that takes round `k` to round `k` + 1."""
        return (self.a[k], self.b[k]) if k < len(self.a) else (self.omega, self.omega - 1)

    def first(self, rounds: int) -> "Schedule":
        """Return a schedule that is the same for so many rounds."""
        return Schedule(self.a[:rounds], self.b[:rounds], self.omega)


def update(
    space: Space, x: Array, before: Array, step: Array, q: float | Array, pair: tuple[float, float]
) -> Array:
    """Return the next state, given `step` = x̂ − x and the round's `pair` (a_k, b_k).

    `x` and `before` are (size,) and `step` is (dim,), or all are rows with `q` as a column. For
    poses both differences are taken in the tangent space at x.
    """
    a, b = pair
    move = a * (1 - q) * step
    return space.retract(x, move - b * space.local(x, before) if b else move)
