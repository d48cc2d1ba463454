"""ROS names for ids that may be any text."""

import hashlib
import re

from grds_ros.errors import InputError

_TOKEN = r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*"


def token(node_id: str) -> str:
    """Return the token, a ROS name's text between slashes, that stands for this id alone.

    >>> token("robot_1"), token("007"), token("Gate 3/a")
    ('robot_1', 'id_007', 'id_Gate3a_7f3fbe52')
    """
    # ROS names must stay under 255 characters. The hash keeps shortened ids apart.
    if len(node_id) <= 40:
        if re.fullmatch(_TOKEN, node_id) and not node_id.startswith("id_"):
            return node_id
        if re.fullmatch("[0-9][A-Za-z0-9]*", node_id):
            return f"id_{node_id}"
    readable = re.sub("[^A-Za-z0-9]", "", node_id)[:24] or "x"
    return f"id_{readable}_{hashlib.sha256(node_id.encode()).hexdigest()[:8]}"


def absolute(namespace: str) -> str:
    """Return a namespace with its leading slash, however it was typed. Digits become a token."""
    parts = [token(part) if part[0].isdigit() else part for part in namespace.split("/") if part]
    if len(namespace) > 120 or not all(re.fullmatch(r"[A-Za-z_]\w*", p, re.ASCII) for p in parts):
        raise InputError(f"{namespace!r} is no ROS namespace: use letters, digits, _ and /")
    return "/" + "/".join(parts)


def resolve(namespace: str, topic: str) -> str:
    """Return the full name of a topic that a node in `namespace` uses."""
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def peer_topic(fleet: str, node_id: str, kind: str) -> str:
    """Return a node's `broadcast` or `hello` topic."""
    return resolve(absolute(fleet), f"nodes/{token(node_id)}/{kind}")


def target_topic(fleet: str, target: str) -> str:
    """Return the topic of a target's pose."""
    return resolve(absolute(fleet), f"targets/{token(target)}/pose")


def node_status_topic(fleet: str) -> str:
    """Return the topic on which all estimators report."""
    return resolve(absolute(fleet), "node_status")


def trajectory_status_topic(fleet: str) -> str:
    """Return the topic on which all trajectory nodes report, which no supervisor reads."""
    return resolve(absolute(fleet), "trajectory_status")


def map_topic(fleet: str) -> str:
    """Return the topic on which estimators publish the landmarks."""
    return resolve(absolute(fleet), "map")


def fleet_status_topic(fleet: str) -> str:
    """Return the topic on which supervisors report."""
    return resolve(absolute(fleet), "status")
