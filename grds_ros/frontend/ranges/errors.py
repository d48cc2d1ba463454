"""How a radio errs: with a line of sight by its noise, and without one only ever long."""

import math
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.spaces import Array, Mask

BLOCKED = 0.03
"""The chance that a link loses its line of sight from one step to the next."""
STAYS_BLOCKED = 0.85
"""The chance that it is still without one a step later: an obstacle stays for a second or more."""
DETOUR = 10.0
"""The mean excess of a blocked range, in sigmas. It is exponential: 1 m at the default sigma."""
WILD = 2e-5
"""The density, per sigma, of a reading that is wrong either way: 1 in 200, over 250 sigmas."""


class Judged(NamedTuple):
    """Of each reading."""

    sound: Array
    """The chance that it errs by its noise alone."""
    blocked: Array
    """The chance that it had no line of sight."""
    cost: Array
    """−2 ln of its density per sigma, which is 0 for an exact reading of a known state."""


def judge(
    excess: Array, spread: Array, variance: Array, is_range: Mask, blocked: Array | float = BLOCKED
) -> Judged:
    """Weigh readings that are `excess` longer than predicted, by Bayes' rule over three causes.

    `spread` is the variance of that excess for a sound reading, `variance` the reading's own, and
    `blocked` the chance beforehand. The long tail is smoothed by the logistic approximation of
    the normal distribution function, Φ(x) ≈ 1/(1 + exp(−1.7x)).
    """
    normal, prior = excess / np.sqrt(spread), blocked * is_range
    sound = (1 - prior) * np.exp(-normal * normal / 2) * np.sqrt(variance / spread / math.tau)
    # An uncertain state widens the tail too: if it is very uncertain, both are as likely at 0.
    detour = np.sqrt(DETOUR**2 + math.pi / 2 * spread / variance)
    tail = np.exp(-np.abs(excess) / (detour * np.sqrt(variance))) / detour
    long = prior * tail * (0.5 + 0.5 * np.tanh(0.85 * normal))
    total = sound + long + WILD
    return Judged(sound / total, long / total, -2 * np.log(total * math.sqrt(math.tau)))


def blocked_next(blocked: Array) -> Array:
    """Return the chance that a link's next reading is blocked, given that of its last."""
    return BLOCKED + (STAYS_BLOCKED - BLOCKED) * blocked
