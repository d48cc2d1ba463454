"""The frames that a node needs for itself on a TF topic. No two nodes may claim the same."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

from grds_ros.config.fleet import Fleet
from grds_ros.config.names import resolve
from grds_ros.config.parameter import Values
from grds_ros.estimator.inputs import Input, Role, inputs_of
from grds_ros.graph.ids import some


class Claim(NamedTuple):
    """One frame on one TF topic."""

    topic: str
    frame: str
    for_tags: bool
    """Whether the node takes the tags that are seen from it. If not, it publishes map→frame."""

    def describe(self, rivals: Collection[str]) -> str:
        """Say what goes wrong if others claim it too."""
        harm = "they take each other's tags" if self.for_tags else "they fight over its place"
        return (
            f"the frame {self.frame!r:.60} on {self.topic} is also that of {some(sorted(rivals))},"
            f" so {harm}: give each its own frame names, or its own TF with tf_topic: tf"
        )


def claims_of(values: Values, inputs: Collection[Input], odom: str, base: str) -> Iterator[Claim]:
    """Yield a node's claims. `odom` and `base` are its frames, or empty while not known."""
    for source in inputs:
        if source.role in (Role.TAGS, Role.JOINTS):
            child = odom if values["odometry_topic"] else base
            if child and values["publish_tf"]:
                yield Claim(source.name, child, False)
            if base and source.role is Role.TAGS:
                yield Claim(source.name, base, True)


def conflicts(claims: Mapping[str, Collection[Claim]]) -> dict[str, list[str]]:
    """Describe, by id, the claims that others make too."""
    claimants: dict[Claim, set[str]] = {}
    for name, own in claims.items():
        for claim in own:
            claimants.setdefault(claim, set()).add(name)
    return {
        name: [each.describe(claimants[each] - {name}) for each in own if len(claimants[each]) > 1]
        for name, own in claims.items()
    }


def shared_frames(fleet: Fleet) -> list[str]:
    """Describe the first conflict among the frames that a fleet file names itself."""
    claims = {}
    for name, member in fleet.members.items():
        values = member.parameters
        if values["odom_frame"] or values["base_frame"]:
            inputs = inputs_of(values, partial(resolve, member.namespace))
            claims[name] = list(
                claims_of(values, inputs, values["odom_frame"], values["base_frame"])
            )
    return [f"node {name!r}: {text}" for name, own in conflicts(claims).items() for text in own][:1]
