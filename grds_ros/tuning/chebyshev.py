"""The schedule that is best for a spectrum known only by its ends.

This is Golub and Varga's Chebyshev semi-iteration. If the state matrix has its spectrum in [−r, r],
k rounds leave at most 1/T_k(1/r) of the error, and no polynomial of that degree does better.
"""

import math

from grds_ros.graph.update import MAX_SCHEDULE, Schedule

SETTLED = 1e-4
"""The finite part ends when ω_k has covered all but this share of its way to the steady ω."""


def accelerated(rate: float) -> float:
    """Return the contraction a round that momentum makes of `rate`: r/(1 + √(1 − r²))."""
    return rate / (1 + math.sqrt(1 - rate**2))


def steady_omega(rate: float) -> float:
    """Return ω = 2/(1 + √(1 − r²))."""
    return 1 + accelerated(rate) ** 2


def chebyshev(rate: float) -> Schedule:
    """Return a_k = ω_k, b_k = ω_k − 1: ω_1 = 1, ω_2 = 2/(2 − r²), ω_{k+1} = 1/(1 − r²ω_k/4).

    >>> [round(omega, 3) for omega in chebyshev(0.8).a[:4]]
    [1.0, 1.471, 1.308, 1.265]
    """
    steady = steady_omega(rate)
    omegas, omega = [1.0], 2 / (2 - rate**2)
    while omega - steady > SETTLED * (2 - steady) and len(omegas) < MAX_SCHEDULE:
        omegas.append(omega)
        omega = 1 / (1 - rate**2 * omega / 4)
    return Schedule(tuple(omegas), tuple(omega - 1 for omega in omegas), steady)
