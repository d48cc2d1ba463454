"""Free-running, ready or in lockstep: how a node passes from one to the next."""

from collections.abc import Mapping

from grds_ros.agent.guards import Heard
from grds_ros.agent.lockstep import Diverged, EpochEnded, Lockstep
from grds_ros.agent.messages import Plan
from grds_ros.errors import InputError

LATE_PLANS = 1000
"""A plan up to this many epochs behind the last is taken for a late one, and refused."""


class Regime:
    """A node that holds a plan is ready, and runs freely until the whole component is ready too.

    So nobody stalls while plans are slow to arrive, or if the supervisor dies halfway. Nodes find
    this out among themselves: `depth` says that all within so many hops are ready.
    """

    def __init__(self) -> None:
        self.epoch = 0
        """The last epoch for which a plan was accepted."""
        self.plan: Plan | None = None
        self.lockstep: Lockstep | None = None
        self.depth = 0
        self.diverged = False
        self.ended = ""
        """Why the last epoch ended."""

    @property
    def ready(self) -> bool:
        """Whether the node holds a plan that has not started."""
        return self.plan is not None and self.lockstep is None

    def accept(self, plan: Plan, revision: int) -> None:
        """Become ready, or raise InputError with the reason. A repeated plan does nothing."""
        if plan == self.plan:
            return
        if self.epoch - LATE_PLANS < plan.epoch <= self.epoch:
            raise InputError(f"epoch {plan.epoch} is over: the last was {self.epoch}")
        if not revision or plan.revision != revision:
            raise InputError(f"links or weights have changed since revision {plan.revision}")
        self.epoch, self.plan, self.lockstep = plan.epoch, plan, None
        self.depth, self.diverged = 0, False

    def may_start(self, plan: Plan, linked: Mapping[str, Heard]) -> bool:
        """Take in the neighbours' readiness, and return whether the whole component is ready."""
        messages = [heard.message for heard in linked.values() if heard.message.epoch == plan.epoch]
        for message in messages:
            if not message.ready and not message.lockstep:
                raise EpochEnded(f"{message.id!r} left it")
        if any(message.lockstep for message in messages):
            return True
        if len(messages) == len(linked):
            self.depth = 1 + min((message.round for message in messages), default=plan.hops)
        return self.depth >= plan.hops

    def leave(self, reason: EpochEnded) -> None:
        """Return to free-running."""
        if self.plan:
            self.plan = self.lockstep = None
            self.diverged = isinstance(reason, Diverged)
            self.ended = f"epoch {self.epoch} ended: {reason}"
