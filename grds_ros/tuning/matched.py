"""The schedule that is fitted to a whole spectrum."""

import numpy as np

from grds_ros.core.spaces import Array
from grds_ros.core.update import MAX_SCHEDULE, Schedule


def matched(eigenvalues: Array, omega: float, spread: float = 1e-5) -> tuple[Schedule, Array]:
    """Return the schedule, and the share of the error that is left after each of its rounds."""
    points = np.outer(eigenvalues, 1 + spread * np.cos(np.pi * (np.arange(16) + 0.5) / 16)).ravel()
    now, before = np.ones_like(points), np.zeros_like(points)
    pairs, left, norm_before, a = [], [1.0], np.inf, 1.0
    while left[-1] > 1e-12 and len(pairs) < MAX_SCHEDULE:
        weighted = points * now**2
        norm = weighted.sum()
        c = norm / norm_before / a
        a = 1 / (weighted @ points / norm - c)
        now, before = now - a * points * now + c * a * (now - before), now
        pairs.append((float(a), float(c * a)))
        left.append(float(np.abs(now).max()))
        norm_before = norm
    first, second = zip(*pairs, strict=True)
    return Schedule(first, second, omega), np.array(left)
