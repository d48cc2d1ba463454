"""The map that some keyframes give: place them, decide what each reading is of, and solve.

An id is only a claim. Each reading goes to a *tag* of that id which it fits, given how uncertain
the graph is between the two. So a loop closes, while a false id, a second tag of one id or a tag
that was moved become other tags, and pull at nothing.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from grds_ros.frontend.poses.aligned import tilt_of
from grds_ros.geometry.checks import landmark_pose
from grds_ros.geometry.names import SPACE
from grds_ros.geometry.poses import PoseSpace
from grds_ros.geometry.spaces import Array, Indices
from grds_ros.mapping.graph import NOWHERE, Graph, unit_draws
from grds_ros.mapping.keyframe import Keyframe, Sightings
from grds_ros.mapping.landmark import Landmark
from grds_ros.mapping.merging import mean_tilt, pose_row, root_of
from grds_ros.mapping.placing import place_keyframe, place_tag
from grds_ros.measurements.kinds import POINT, POSE
from grds_ros.smoother.factors import Factors
from grds_ros.smoother.search import APART, MAX_ROWS

CONFIRMED = 6
"""Readings that must agree on a place to make a landmark."""
GATE, KEPT = 0.1, 0.05
"""The Cauchy weights at which a reading joins a tag and leaves it: about 8 and 12 sigma, since real
detectors' errors have long tails."""
SAME_PLACE = 0.25
"""Metres. A tag's mirrored solution is no further off than that."""
MAX_TAGS = 4
"""Of one id. A marker that is carried about would make them without end."""
STRIDE = 8
"""Keyframes by which a segment grows between two solves, so that its dead reckoning holds."""
MAX_ROW_STEPS = 10_000
"""Rows times steps in one update. A large map takes a step at a time, not to hold up its node."""
MAX_STEPS, SETTLED = 5, 10.0
"""Steps in one update, and the decrease in χ² for each hundred poses that is worth another."""


@dataclass
class _Segment:
    """Keyframes that odometry joins. Those from `first` on have `variables`."""

    keyframes: list[Keyframe] = field(default_factory=list)
    first: int = 0
    variables: list[int] = field(default_factory=list)
    tried: object = None


class Atlas:
    """`add` each author's keyframes in order, and call `update` now and then."""

    def __init__(self, space: PoseSpace, saved: Mapping[str, Landmark], root: int | None) -> None:
        """With nothing surveyed, the map's frame is the odometry's of the author `root`."""
        self.space, self.root = space, root
        self.graph = Graph(space)
        self.is_busy, self.is_solved = bool(saved), not saved
        """Whether an update may add something, and whether a whole one would change nothing."""
        self._solved = 1
        self.landmarks: dict[str, int] = {}
        """The variable of each id that has one confirmed place."""
        self.contested: dict[str, list[int]] = {}
        """Those of each id that has several."""
        self._segments: list[_Segment] = []
        self._newest: dict[int, _Segment] = {}
        self._tags: defaultdict[str, list[int]] = defaultdict(list)
        self._tried: dict[str, object] = {}
        self._seen = Sightings.of(Factors(space))
        """What goes with each of the graph's rows."""
        self._pending: list[tuple[Sightings, int, int]] = []
        self._chain: dict[int, tuple[int, int]] = {}
        """Each keyframe's segment and place in it, by its variable."""
        for name, landmark in saved.items():
            self._add_saved(name, landmark)
        self._flush()

    def add(self, keyframe: Keyframe) -> None:
        """Take a keyframe."""
        if not keyframe.follows:
            self._newest[keyframe.author] = _Segment()
            self._segments.append(self._newest[keyframe.author])
        self._newest[keyframe.author].keyframes.append(keyframe)
        self.is_busy = True

    def has_placed(self, author: int) -> bool:
        """Return whether an author's newest segment is in the map."""
        return author in self._newest and bool(self._newest[author].variables)

    @property
    def is_behind(self) -> bool:
        """Whether more keyframes wait than one update takes."""
        return any(0 < len(s.variables) < len(s.keyframes) - STRIDE for s in self._segments)

    def update(self, whole: bool) -> None:
        """Bring some keyframes into the map. Solve it `whole`, or else only what is new since."""
        graph, known = self.graph, len(self.graph.poses)
        for number, segment in enumerate(self._segments):
            if segment.variables or self._place(number):
                self._grow(number)
        self._flush()
        self._associate()
        self._found_tags()
        decrease, first = 0.0, 1 if whole else self._solved
        steps = max(min(MAX_ROW_STEPS // max(len(graph.rows) * whole, 1), MAX_STEPS), 1)
        for _ in range(steps * (len(graph.poses) > first)):
            decrease, weights = graph.step(first)
            if decrease < SETTLED * (1 + (len(graph.poses) - first) / 100):
                graph.other[(weights < KEPT) & whole] = NOWHERE
                decrease = 0.0
                break
        self._solved = len(graph.poses) if whole and not decrease else self._solved
        self.is_busy = len(graph.poses) > known
        self.is_solved = self._solved == len(graph.poses) and not decrease
        self._sort_tags()

    def describe(self, variable: int) -> Landmark:
        """Return a tag's place and covariance. Only readings of its pose give it a heading."""
        graph, space = self.graph, self.space
        pose, errors = graph.poses[variable], graph.errors[variable]
        covariance = space.covariance_to_ros(pose, errors @ errors.T / errors.shape[1])
        covariance = covariance[np.ix_(space.ros_axes, space.ros_axes)]
        rows = (graph.other == variable) | (graph.own == variable)
        if not (whole := rows & (graph.rows.kind == POSE)).any():
            return Landmark(pose[: space.axes].copy(), covariance[: space.axes, : space.axes])
        place = SPACE.compose(space.to_ros(pose), mean_tilt(self._seen.tilts[whole]))
        return Landmark(place, covariance)

    def _add_saved(self, name: str, landmark: Landmark) -> None:
        space, axes, marker = self.space, self.space.axes, landmark_pose(landmark.place)
        tilt = tilt_of(space, marker)
        pose = space.from_ros(SPACE.compose(marker, SPACE.inverse(tilt)))
        covariance, size = np.eye(6), len(landmark.covariance)
        covariance[np.ix_(space.ros_axes[:size], space.ros_axes[:size])] = landmark.covariance
        covariance = space.covariance_from_ros(pose, covariance)
        row = pose_row(space, pose, covariance, of_self=True)
        if size == axes:
            row.kind[:], row.dof[:], row.numbers[:, axes:] = POINT, axes, 0.0
            row.root[:, axes:] = row.root[:, :, axes:] = 0.0
        variable = self.graph.add_variable(pose, root_of(covariance) @ unit_draws(0, space.dim))
        self._tags[name].append(variable)
        self.graph.alike.append(len(self._pending))
        seen = Sightings.of(row, name)._replace(tilts=tilt[None], counts=np.array([CONFIRMED]))
        self._pending.append((seen, variable, 0))

    def _place(self, number: int) -> bool:
        """Start a segment from the last of its keyframes that see what is in the map."""
        segment, graph, space = self._segments[number], self.graph, self.space
        if not graph.poses[1:].size and segment.keyframes[0].author == self.root:
            pose, exact = segment.keyframes[0].odometry, np.zeros((space.dim,) * 2)
            variable = self._add_keyframe(number, 0, pose, 0 * graph.errors[0])
            self._pending.append((Sightings.of(pose_row(space, pose, exact, True)), variable, 0))
            segment.variables = [variable]
            return True
        state = len(segment.keyframes), len(self.landmarks)
        if state == segment.tried:
            return False
        segment.tried = state
        places = {name: graph.poses[variable] for name, variable in self.landmarks.items()}
        if not (found := place_keyframe(segment.keyframes, places, graph.bias)):
            return False
        segment.first, pose, covariance = found
        # The landmarks' own errors cancel in the innovations only roughly, hence the margin.
        spread = covariance + np.eye(space.dim) * SAME_PLACE**2
        errors = root_of(spread) @ unit_draws(len(graph.poses), space.dim)
        segment.variables = [self._add_keyframe(number, segment.first, pose, errors)]
        return True

    def _grow(self, number: int) -> None:
        """Add keyframes at both ends of a segment's placed part, by dead reckoning."""
        segment, graph, space = self._segments[number], self.graph, self.space
        keyframes, variables = segment.keyframes, segment.variables

        def follow(old: int, new: int, start: int) -> int:
            step = space.between(keyframes[old].odometry, keyframes[new].odometry)
            covariance = keyframes[max(old, new)].covariance
            errors = space.inverse_adjoint(step) @ graph.errors[start]
            errors += root_of(covariance) @ unit_draws(len(graph.poses), space.dim)
            end = self._add_keyframe(number, new, space.compose(graph.poses[start], step), errors)
            forward = step if new > old else space.inverse(step)
            row = pose_row(space, forward, covariance, of_self=new > old)
            self._pending.append((Sightings.of(row), end, start))
            return end

        last = segment.first + len(variables) - 1
        for old in range(last, min(last + STRIDE, len(keyframes) - 1)):
            variables.append(follow(old, old + 1, variables[-1]))
        for _ in range(min(STRIDE, segment.first)):
            variables.insert(0, follow(segment.first, segment.first - 1, variables[0]))
            segment.first -= 1

    def _add_keyframe(self, number: int, place: int, pose: Array, errors: Array) -> int:
        variable = self.graph.add_variable(pose, errors)
        self._chain[variable] = number, place
        self._pending.append((self._segments[number].keyframes[place].seen, variable, NOWHERE))
        return variable

    def _flush(self) -> None:
        if not self._pending:
            return
        parts, own, other = zip(*self._pending, strict=True)
        new, self._pending = parts[0], []
        for part in parts[1:]:
            new = new.then(part)
        sizes = [len(part.labels) for part in parts]
        self.graph.add_rows(new.rows, np.repeat(own, sizes), np.repeat(other, sizes), new.variances)
        self._seen = self._seen.then(new)._replace(rows=self.graph.rows)

    def _associate(self) -> None:
        """Give each loose reading to the best of its id's tags, if it fits any."""
        graph, seen = self.graph, self._seen
        pairs = [
            (row, tag)
            for row in np.flatnonzero(graph.other == NOWHERE).tolist()
            for tag in (self._tags.get(seen.labels[row], ()) if seen.unknown[row] else (0,))
        ]
        if not pairs:
            return
        rows, tags = np.transpose(pairs)
        weights = graph.innovations(rows, tags)
        for k in np.argsort(weights).tolist():  # The best comes last.
            if weights[k] > GATE:
                graph.other[rows[k]], graph.trusted[rows[k]] = tags[k], weights[k]

    def _found_tags(self) -> None:
        """Make a tag of loose readings that agree.

        Where its id has one already, a later reading must vouch for the keyframes: a robot that was
        carried off would see a second copy of everything.
        """
        graph, seen = self.graph, self._seen
        vouched: dict[int, int] = {}
        for variable in np.unique(graph.own[(graph.other != NOWHERE) & (graph.rows.robust > 0)]):
            segment, place = self._chain[variable]
            vouched[segment] = max(vouched.get(segment, 0), place)
        loose: defaultdict[str, list[int]] = defaultdict(list)
        for row in np.flatnonzero((graph.other == NOWHERE) & (seen.unknown > 0)).tolist():
            segment, place = self._chain[graph.own[row]]
            tags = self._tags.get(seen.labels[row], ())
            if not tags or (len(tags) < MAX_TAGS and place <= vouched.get(segment, -1)):
                loose[seen.labels[row]].append(row)
        known = len(graph.poses)
        for label, members in loose.items():
            rows = np.array(members[-MAX_ROWS:])
            needed = CONFIRMED if self._tags.get(label) else 1
            if seen.counts[rows].sum() < needed or self._tried.get(label) == members:
                continue
            self._tried[label] = members
            found = place_tag(graph, rows)
            if found and seen.counts[rows[found[2]]].sum() >= needed:
                self._tags[label].append(graph.add_variable(*found[:2]))
                graph.other[rows[found[2]]] = self._tags[label][-1]
        if len(graph.poses) > known:
            self._associate()

    def _sort_tags(self) -> None:
        """Join the tags of one id that have turned out the same, and find the ids with two."""
        graph, counts = self.graph, self._readings()
        self.landmarks, self.contested = {}, {}
        for label, tags in self._tags.items():
            tags[:] = sorted((t for t in tags if counts[t]), key=lambda tag: -counts[tag])
            if not tags or counts[tags[0]] < CONFIRMED:
                continue
            rivals = []
            for tag in tags[1:]:
                rows = np.flatnonzero(graph.other == tag)
                fits = graph.innovations(rows, np.full(len(rows), tags[0])) if len(rows) else rows
                if len(rows) and np.median(fits) > GATE:
                    graph.other[rows], self.is_solved = NOWHERE, False
                elif counts[tag] >= CONFIRMED and self._are_apart(tags[0], tag):
                    rivals.append(tag)
            if rivals:
                self.contested[label] = [tags[0], *rivals]
            else:
                self.landmarks[label] = tags[0]

    def _readings(self) -> Array:
        """Return how many readings there are of each variable."""
        graph = self.graph
        ends: Indices = np.where(self._seen.unknown > 0, graph.other.clip(0), 0)
        ends[graph.alike] = graph.own[graph.alike]
        return np.bincount(ends, self._seen.counts, len(graph.poses)).astype(float)

    def _are_apart(self, one: int, other: int) -> bool:
        space, axes, both = self.space, self.space.axes, [one, other]
        poses = self.graph.poses[both]
        errors = np.diff(space.rotation(poses) @ self.graph.errors[both, :axes], axis=0)[0]
        gap = poses[1, :axes] - poses[0, :axes]
        covariance = errors @ errors.T / errors.shape[1] + np.eye(axes) * (SAME_PLACE / APART) ** 2
        return bool(gap @ np.linalg.solve(covariance, gap) > APART**2)


def root_among(firsts: Sequence[Keyframe], is_surveyed: bool) -> int | None:
    """Return whose odometry frame is the map's: the eldest author's, if nothing is surveyed."""
    if is_surveyed or any(each.is_surveyed for each in firsts):
        return None
    return min((each.author for each in firsts), default=None)
