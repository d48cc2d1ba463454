"""The one verdict on a node, which /diagnostics, `grds status`, RViz and a replay all show."""

from collections.abc import Iterable
from typing import NamedTuple

from grds_ros.agent.agent import Agent
from grds_ros.agent.health import NAMESAKE, NO_NEIGHBOURS, NO_READINGS
from grds_ros.graph.frames import ANCHORS_FRAME

NO_ESTIMATE = "no estimate yet"
NO_ANCHOR = "not in the map: no chain of links leads to a landmark or an anchor"
UNCONFIRMED = "its pose is new, and further readings have yet to confirm it"
STARTING = NO_ESTIMATE, NO_ANCHOR, UNCONFIRMED
"""The causes that a sound node passes through."""
STRAGGLER = "it is not a neighbour"
"""Why a packet is dropped that was on its way when its link was given up."""


class Verdict(NamedTuple):
    """A node is healthy when its estimate can be trusted within its covariance."""

    causes: tuple[str, ...] = (NO_ESTIMATE,)
    """Why it cannot be."""
    warnings: tuple[str, ...] = ()
    """What should be mended, but leaves the covariance true: a dropped message, a full disk."""
    notes: tuple[str, ...] = ()
    """What also happens in a sound fleet, such as that nobody is in sight."""

    @property
    def healthy(self) -> bool:
        """Whether there is no cause for doubt."""
        return not self.causes

    @property
    def misleads(self) -> bool:
        """Whether neighbours must doubt it. They see for themselves that it is starting."""
        return bool(set(self.causes) - set(STARTING))

    @property
    def complaints(self) -> list[str]:
        """The causes and then the warnings: what a status and a replay list as `warnings`."""
        return [*self.causes, *self.warnings]


def judge(
    agent: Agent, placed: bool, expect_anchor: bool, faults: Iterable[str], remarks: Iterable[str]
) -> Verdict:
    """Return the verdict on a node. It is `placed` if it has an estimate to publish.

    `faults` are the causes that its sensors' side has found. `remarks` are all other findings.
    """
    # Of two namesakes, each takes the readings that neighbours make of the other for its own.
    remarks = list(remarks)
    causes = [*faults, *(remark for remark in remarks if remark.startswith(NAMESAKE))]
    if not placed:
        causes.append(NO_ESTIMATE)
    elif expect_anchor and not _is_in_map(agent):
        causes.append(NO_ANCHOR)
    elif not causes and agent.is_new:
        causes.append(UNCONFIRMED)
    remarks = [remark for remark in remarks if remark not in causes]
    # Silence is the likely cause of a missing estimate or anchor. Otherwise it is ordinary: a
    # node may be only seen, and a robot alone. Only a vector is of no use without neighbours.
    is_lone_vector = agent.settings.space.linear and NO_NEIGHBOURS in remarks
    is_lost = NO_ESTIMATE in causes or NO_ANCHOR in causes
    ordinary = () if is_lost or is_lone_vector else (NO_READINGS, NO_NEIGHBOURS)
    notes = [remark for remark in remarks if remark in ordinary or remark.endswith(STRAGGLER)]
    return Verdict(
        tuple(dict.fromkeys(causes)),
        tuple(remark for remark in remarks if remark not in notes),
        tuple(notes),
    )


def _is_in_map(agent: Agent) -> bool:
    return agent.frame.id == ANCHORS_FRAME and (agent.anchored or agent.keeps_map())
