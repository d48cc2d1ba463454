"""Write the estimates of a replay, tick by tick, as CSV or TUM files; and keep its verdicts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Space
from grds_ros.io.ids import guarded
from grds_ros.io.tables.estimates import column_names

Causes = Mapping[str, Sequence[str]]
"""By id, why each node is unhealthy: nothing, if it is healthy."""


def position_axes(space: Space) -> list[str]:
    """Return the titles of a pose's position, or of all of a vector."""
    names, _ = column_names(space)
    return names[: space.axes] if isinstance(space, PoseSpace) else names


def position_covariance(space: Space, state: Array, covariance: Array) -> Array:
    """Return R C Rᵀ, the covariance of a pose's position on the map's axes; or a vector's own."""
    if not isinstance(space, PoseSpace):
        return covariance
    rotation = space.rotation(state)
    return np.asarray(rotation @ covariance[: space.axes, : space.axes] @ rotation.T)


class CsvLog:
    """Rows of time, id, the state, and the upper triangle of `position_covariance`."""

    def __init__(
        self, write: Callable[[bytes], object], space: Space, ids: Collection[str]
    ) -> None:
        names, axes = column_names(space)[0], position_axes(space)
        self._write, self._space = write, space
        self._upper = np.triu_indices(len(axes))
        self._cells = {name: _cell(name) for name in ids}
        pairs = [f"c{axes[i]}{axes[j]}" for i, j in zip(*self._upper, strict=True)]
        header = ",".join(["time", "id", *names, *(pairs if len(pairs) > 1 else ["variance"])])
        mark = "" if "".join(ids).isascii() else "\ufeff"  # Excel reads UTF-8 only after it.
        write(f"{mark}{header}\n".encode())

    def add(self, now: float, estimates: Mapping[str, tuple[Array, Array]]) -> None:
        """Write one tick."""
        for name, (state, covariance) in estimates.items():
            spread = position_covariance(self._space, state, covariance)[self._upper]
            numbers = [*map(repr, state.tolist()), *(f"{x:.9g}" for x in spread.tolist())]
            row = f"{now:.6f},{self._cells[name]},{','.join(numbers)}\n"
            self._write(row.encode("utf-8", "backslashreplace"))


class TumLog:
    """A file for each node, with rows of `time x y z qx qy qz qw`, as evo reads them."""

    def __init__(self, writers: Mapping[str, Callable[[bytes], object]], space: PoseSpace) -> None:
        self._writers, self._space = writers, space

    def add(self, now: float, estimates: Mapping[str, tuple[Array, Array]]) -> None:
        """Write one tick."""
        for name, (state, _) in estimates.items():
            numbers = " ".join(map(repr, self._space.to_ros(state).tolist()))
            self._writers[name](f"{now:.6f} {numbers}\n".encode())


class Change(NamedTuple):
    """A node's verdict from this time on."""

    time: float
    id: str
    healthy: bool
    causes: list[str]


class VerdictLog:
    """Each node's first verdict, and every change of it."""

    def __init__(self, decimals: int = 6) -> None:
        """Times are rounded to the `decimals` of the CSV, so that they match its rows."""
        self.changes: list[Change] = []
        self._decimals, self._now = decimals, 0.0
        self._last: dict[str, list[str]] = {}

    def add(self, now: float, causes: Causes) -> None:
        """Take one tick."""
        self._now = round(now, self._decimals)
        for name, own in causes.items():
            if list(own) != self._last.get(name):
                self._last[name] = list(own)
                self.changes.append(Change(self._now, name, not own, list(own)))

    def as_json(self) -> list[dict[str, object]]:
        """Return the changes, in order of time."""
        return [change._asdict() for change in self.changes]

    def unhealthy(self) -> dict[str, list[tuple[float, float]]]:
        """Return by id when each unhealthy stretch began and ended, at the last tick at most."""
        edges: dict[str, list[float]] = {name: [] for name in self._last}
        for time, name, healthy, _ in self.changes:
            if healthy == len(edges[name]) % 2:
                edges[name].append(time)
        return {
            name: list(zip(own[::2], [*own[1::2], self._now], strict=False))
            for name, own in edges.items()
        }


def _cell(name: str) -> str:
    """An id with a semicolon or a tab is quoted too, since some spreadsheets split there."""
    text = guarded(name)
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',";\t\r\n') else text
