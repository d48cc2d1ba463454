"""Where a demo's simulated messages are played."""

from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext

from grds_ros.config.fleet import Fleet
from grds_ros.evaluation.room_trials import Player
from grds_ros.io.bags import Topic
from grds_ros.sim.replay import Message, Replay


def player_for(
    fleet: Fleet, messages: Iterable[Message], on_ros: bool
) -> AbstractContextManager[Player]:
    """Return real nodes that take such messages, or the same agents in one process."""
    if not on_ros:
        return nullcontext(Replay(fleet))
    from grds_ros.ros.trials.bag import on_nodes

    return on_nodes(fleet, [Topic(*key, 0) for key in {each[1:3] for each in messages}], ())
