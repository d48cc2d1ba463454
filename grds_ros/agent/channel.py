"""Channels: bytes for the whole fleet, between nodes that need not see each other."""

from typing import Protocol

from grds_ros.agent.agent import Agent
from grds_ros.errors import InputError


class Channel(Protocol):
    """One node's end. What it sends goes to each other node with a channel of the same name.

    Messages may be lost, late, repeated or out of order, and do not name their sender.
    `seconds` are `Agent.seconds`.
    """

    def outgoing(self, seconds: float) -> list[bytes]:
        """Return the messages to send. This is called once after each tick."""

    def hear(self, data: bytes, seconds: float) -> None:
        """Take another node's message, or raise InputError."""


def deliver(agent: Agent, name: str, channel: Channel, data: bytes) -> None:
    """Hand a message to a node's channel. A bad one is counted among the agent's drops."""
    try:
        channel.hear(data, agent.seconds)
    except InputError as error:
        agent.drop(error, f"a node on the channel {name!r}")
