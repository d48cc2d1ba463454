"""A map's landmarks from above, with their ellipses."""

import numpy as np
from matplotlib.axes import Axes

from grds_ros.estimator.landmark_map import LandmarkMap
from grds_ros.viz.shapes import LANDMARK, MAX_NAMED, RADII_95, ellipse, short
from grds_ros.viz.stage import UNITS, magnification_for


def draw_landmarks(plan: Axes, landmarks: LandmarkMap) -> None:
    """Draw the given ones as triangles, and the estimated ones as named dots, for a legend."""
    mapped = {name: each for name, each in landmarks.items() if each.covariance.any()}
    if given := [each.place[:2] for name, each in landmarks.items() if name not in mapped]:
        plan.plot(*np.transpose(given), "k^", label="given landmark" if mapped else "landmark")
    if not mapped:
        return
    places = np.array([each.place[:2] for each in mapped.values()])
    plan.plot(*places.T, "o", color=LANDMARK, markersize=3, label="mapped landmark", zorder=4)
    size = max(plan.dataLim.width, plan.dataLim.height) or 1.0
    spreads = [each.covariance[:2, :2] for each in mapped.values()]
    typical = float(np.median([each.diagonal().max() for each in spreads])) ** 0.5
    times = magnification_for(typical * UNITS / size)
    for name, place, spread in zip(mapped, places, spreads, strict=True):
        ring = RADII_95[2] * times * ellipse(spread)
        if np.abs(ring).max() < size:  # A larger one would shrink the picture to nothing.
            plan.plot(*(place + ring).T, color=LANDMARK, linewidth=0.8)
        if len(mapped) <= MAX_NAMED:
            text = short(name).replace("$", r"\$")  # An id is no formula.
            plan.annotate(text, tuple(place), (4, 4), textcoords="offset points", fontsize=7)
    label = "95 % ellipse" + f", {times:g}x" * (times > 1)
    plan.plot([], color=LANDMARK, linewidth=0.8, label=label)
