"""Keeps a few detections of each source, and has the sensors under suspicion diagnosed."""

import math
from collections import deque
from collections.abc import Collection, Generator, Mapping

from grds_ros.frontend.poses.aligned import Detected
from grds_ros.frontend.poses.diagnosis import Diagnosis, is_traceable
from grds_ros.smoother.factors import STILL
from grds_ros.smoother.readings import Source
from grds_ros.smoother.smoother import Smoother
from grds_ros.smoother.summary import Neighbour

HELD, STRIDE = 8, 0.45
"""So many detections of a source are kept where an end moves, so many seconds apart."""
MAX_SOURCES = 6
"""Of one sensor in a diagnosis, those of the map first."""
PERIOD = 10.0
"""Seconds between two diagnoses, of which each costs about 0.2 s. Until the mistake has a name,
each second brings readings that may tell it, so they come four times as often."""
TRIALS = 5
"""Corrections that are tried in one go."""


class Inspector:
    """`mistakes` has what is known of the suspects, by sensor."""

    def __init__(self, smoother: Smoother) -> None:
        self.mistakes: dict[str, str] = {}
        self._smoother, self._has_ended = smoother, False
        self._held: dict[Source, deque[Detected]] = {}
        self._begun_at: dict[str, float] = {}
        self._running: dict[str, Generator[None, None, str]] = {}

    @property
    def is_busy(self) -> bool:
        """Whether a diagnosis is under way, or has yet to be told."""
        return bool(self._running) or self._has_ended

    def add(self, detection: Detected) -> None:
        """Take a detection that the window has got."""
        if not is_traceable(detection):
            return
        moves = max(detection.own.drift, detection.other.drift) > STILL
        held = self._held.setdefault(detection.source, deque(maxlen=HELD if moves else 1))
        if not (moves and held and detection.time - held[-1].time < STRIDE):
            held.append(detection)

    def work(
        self, suspects: Collection[str], neighbours: Mapping[str, Neighbour], seconds: float
    ) -> None:
        """Begin the diagnoses that are due, and go on with one."""
        self._has_ended = False
        in_use = set(self._smoother.readings.in_use())
        self._held = {source: held for source, held in self._held.items() if source in in_use}
        self.mistakes = {
            sensor: text for sensor, text in self.mistakes.items() if sensor in suspects
        }
        self._begun_at = {s: at for s, at in self._begun_at.items() if seconds - at < PERIOD}
        for sensor in suspects:
            period = PERIOD / (1 if self.mistakes.get(sensor) else 4)
            if (
                sensor not in self._running
                and seconds - self._begun_at.get(sensor, -math.inf) >= period
            ):
                sources = sorted(
                    (s for s in self._held if s.sensor == sensor), key=lambda s: s.peer is not None
                )
                held = [each for source in sources[:MAX_SOURCES] for each in self._held[source]]
                self._begun_at[sensor] = seconds
                self._running[sensor] = Diagnosis(self._smoother, held, neighbours).run()
        for sensor, diagnosis in list(self._running.items())[:1]:
            try:
                for _ in range(TRIALS):
                    next(diagnosis)
            except StopIteration as end:
                self.mistakes[sensor] = end.value or self.mistakes.get(sensor, "")
                del self._running[sensor]
                self._has_ended = True
