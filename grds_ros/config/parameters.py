"""The parameters of the estimator, the supervisor and the simulated sensors."""

from functools import partial

import numpy as np

from grds_ros.agent.settings import MIN_SAFE_Q, Settings
from grds_ros.config.markers import check_markers
from grds_ros.config.names import absolute
from grds_ros.config.parameter import (
    Parameter,
    Values,
    flag,
    keyword,
    number,
    numbers,
    one_of,
    table,
    text,
    texts,
    topic_name,
    whole,
    within,
)
from grds_ros.config.pose_parameters import POSES, check_poses
from grds_ros.errors import InputError
from grds_ros.frontend.averaging import MAX_WINDOW
from grds_ros.geometry.checks import MAX_VALUE
from grds_ros.geometry.names import space_named
from grds_ros.graph.ids import MAX_NEIGHBOURS, check_id
from grds_ros.graph.readings import Anchor
from grds_ros.measurements.noise import information_of
from grds_ros.measurements.prior import Prior
from grds_ros.tuning.names import SCHEMES

SIGMA_RANGE = within(1e-15, 1e15)


def _safe_gain(q: float) -> None:
    if not MIN_SAFE_Q <= q < 1:
        raise InputError(
            f"must be at least {MIN_SAFE_Q} and below 1, not {q:g}: at 1 nothing moves, and a"
            " lower gain can diverge on late messages unless a supervisor sets it with an epoch"
        )


def _id_or_none(name: str) -> None:
    if name:
        check_id(name)


_FLEET = Parameter(
    "fleet", text, "grds", "The namespace of the topics that the fleet's nodes share.", absolute
)
_ALLOWED_PEERS = Parameter(
    "allowed_peers", texts, [], "If not empty, the only ids that this node takes messages from."
)

# fmt: off
ESTIMATOR = table(
    Parameter("id", text, "",
              "The node's id, which is any text. If empty, its namespace, or else its name.",
              _id_or_none),
    _FLEET,
    Parameter("state", keyword, "scalar",
              "What is estimated: scalar, vector2 to vector16, se2 or se3.", space_named),
    Parameter("rate", number, 20.0, "Updates a second.", within(0.01, 1000), live=True),
    Parameter("q", number, Settings.q,
              "The gain: the share of its estimate that the node keeps in an update."
              " A supervisor replaces it for the length of an epoch, unless it has been changed"
              " while the node runs.", _safe_gain, live=True),
    Parameter("anchor", numbers, [],
              "The node's known state, if it is an anchor.", within(-MAX_VALUE, MAX_VALUE)),
    Parameter("anchor_sigma", numbers, [],
              "Makes the anchor soft: one standard deviation, or one for each axis.", SIGMA_RANGE),
    Parameter("anchor_covariance", numbers, [],
              "Makes the anchor soft: its full covariance, row by row."),
    Parameter("expect_anchor", flag, False,
              "Whether the node is unhealthy until it is in the anchors' frame. A fleet file sets"
              " it if any node has an anchor, landmarks, absolute_topics or an initial_pose."),
    Parameter("readings_topic", text, "readings",
              "The topic of its Reading messages. Empty for a node that is only measured.",
              topic_name),
    Parameter("repeated_readings", keyword, "replace",
              "Whether readings of one neighbour replace each other or are averaged.",
              one_of("replace", "average")),
    Parameter("window", whole, 100,
              "How many readings of each neighbour are averaged.", within(1, MAX_WINDOW)),
    Parameter("reading_timeout", number, 0.0,
              "Seconds with no new reading of a neighbour after which the old ones are"
              " forgotten. 0 keeps them.", within(0, 1e9)),
    Parameter("default_sigma", number, 1.0,
              "The standard deviation of a reading whose covariance is all zeros.",
              SIGMA_RANGE, live=True),
    Parameter("timeout", number, Settings.timeout,
              "Seconds of silence after which a neighbour is gone.", within(0.01, 1e6)),
    Parameter("tolerance", number, Settings.tolerance,
              "The node calls itself converged when it moves less than this in half a second, or,"
              " while its readings change, by no more than their noise.",
              within(0, 1e15), live=True),
    Parameter("max_neighbours", whole, Settings.max_neighbours,
              "Readings and calls of further nodes are dropped.", within(1, MAX_NEIGHBOURS)),
    _ALLOWED_PEERS,
    Parameter("wait_for_epoch", flag, False,
              "Update only in lockstep, so that the rounds are exactly the scheme's."),
    Parameter("stand_in", flag, Settings.stand_in,
              "Whether it may run a supervisor for its fleet while none is heard."),
    Parameter("state_file", text, "",
              "A file in which the estimate is saved, and from which it is resumed."),
    Parameter("map_frame", text, "map", "The frame_id of the estimate."),
    *POSES.values(),
)

_planned = partial(Parameter, live=True)
_COUNT = within(0, 2**53)

EPOCH = table(
    _planned("epoch", whole, 0, "The number of the last epoch.", _COUNT),
    _planned("epoch_revision", whole, 0,
             "The revision of the node's links and weights that the epoch is for.", _COUNT),
    _planned("epoch_hops", whole, 0, "At least the diameter of the node's part.", _COUNT),
    _planned("epoch_cold", flag, False, "Whether free nodes start the epoch from zero."),
    _planned("epoch_rounds", whole, -1, "The round at which to stop, or -1."),
    _planned("schedule_a", numbers, [], "The step factors of the first rounds."),
    _planned("schedule_b", numbers, [], "The momentum factors of the first rounds."),
    _planned("schedule_omega", number, 1.0, "The step factor of all later rounds."),
)
"""The estimator's parameters that a supervisor sets, together with q, in one call."""

SUPERVISOR = table(
    _FLEET,
    Parameter("scheme", keyword, "auto", "How the gains are chosen.", one_of(*SCHEMES), live=True),
    Parameter("seed", whole, 0,
              "The seed of the random and greedy schemes.", _COUNT, live=True),
    Parameter("tolerance", number, 1e-6,
              "The fleet has converged when no node can be further than this from the"
              " least-squares answer.", within(0, 1e15), live=True),
    Parameter("settle", number, 1.0,
              "Seconds for which links and weights must hold before tuning. A calm fleet waits"
              " a quarter of it, and each epoch doubles the wait for a while.",
              within(0, 1e6), live=True),
    Parameter("cold", flag, False, "Start free nodes from zero in each epoch.", live=True),
    Parameter("rounds", whole, -1,
              "Stop each epoch after so many rounds, or never if -1.",
              within(-1, 2**40), live=True),
    _ALLOWED_PEERS,
)

FLEET_FILE = table(Parameter("fleet_file", text, "", "The fleet file to simulate or to show."))

SIMULATION = table(
    Parameter("sigma", numbers, [0.1],
              "The noise of a reading: one standard deviation, or one for each axis.", SIGMA_RANGE),
    Parameter("rate", number, 5.0, "Readings a second of each neighbour.", within(0.01, 1000)),
    Parameter("samples", whole, 1,
              "How many readings of each neighbour are drawn, and then repeated."
              " 0 draws new ones for ever.", within(0, MAX_WINDOW)),
    Parameter("seed", whole, 0, "The seed of the noise.", _COUNT),
    Parameter("range", number, 6.0, "How far a simulated camera sees, in metres.", within(0, 1e6)),
    Parameter("field_of_view", number, 2.0,
              "The full angle of the cone that it sees, in radians.", within(0, 6.3)),
    Parameter("dropout", number, 0.1, "The share of its detections that are missed.", within(0, 1)),
    Parameter("speed", number, 0.5,
              "How fast simulated robots drive, in metres a second.", within(0, 2)),
    Parameter("wheel_error", number, 0.01,
              "The share by which one wheel of each is larger than its odometry takes it to be."
              " The other is smaller by up to as much.", within(0, 0.1)),
    Parameter("real_time_factor", number, 1.0,
              "Simulated seconds in a real one, under a simulator.", within(0.01, 100)),
    Parameter("duration", number, 15.0,
              "The simulated seconds for which `grds demo` runs robots and cameras.",
              within(1, 3600)),
)
# fmt: on

TABLES = ESTIMATOR, SUPERVISOR, FLEET_FILE
"""Every node's parameters. A name means the same in all that have it."""


def check_estimator(values: Values) -> None:
    """Raise InputError if an estimator's parameters, each valid alone, do not go together."""
    if values["timeout"] * values["rate"] < 3:
        raise InputError(
            f"timeout: {values['timeout']:g} s is under 3 ticks at a rate of {values['rate']:g}"
        )
    anchor_of(values)
    check_poses(values)
    check_markers(values)


def knows_map(values: Values) -> bool:
    """Return whether an estimator's parameters tie it to the map."""
    given = any(values[name] for name in ("anchor", "absolute_topics", "initial_pose"))
    return given or any(item.partition("=")[1] and item[-1] != "=" for item in values["landmarks"])


def agent_settings(values: Values, address: str = "") -> Settings:
    """Return the agent's settings that an estimator's checked parameters describe."""
    anchor = anchor_of(values)
    alike = ("id", "q", "timeout", "tolerance", "max_neighbours", "wait_for_epoch", "stand_in")
    return Settings(
        space=space_named(values["state"]),
        fixed=anchor.value if anchor and anchor.covariance is None else None,
        allowed_peers=frozenset(values["allowed_peers"]),
        address=address,
        **{name: values[name] for name in alike},
    )


def anchor_of(values: Values) -> Anchor | None:
    """Return the anchor that an estimator's parameters describe."""
    space = space_named(values["state"])
    value, sigma, flat = values["anchor"], values["anchor_sigma"], values["anchor_covariance"]
    if not value:
        if sigma or flat:
            raise InputError("anchor: it is missing, but its uncertainty is given")
        return None
    if sigma and flat:
        raise InputError("anchor_sigma: give it or anchor_covariance, not both")
    check_length("anchor", value, space.size)
    covariance = None
    if sigma:
        check_length("anchor_sigma", sigma, 1, space.dim)
        covariance = np.eye(space.dim) * np.square(sigma)
    elif flat:
        check_length("anchor_covariance", flat, space.dim**2)
        covariance = np.reshape(flat, (space.dim, space.dim))
    try:
        if covariance is not None:
            information_of(covariance)
        return Anchor(values["id"], space.normalize(np.array(value)), covariance)
    except InputError as error:
        raise InputError(f"anchor: {error}") from None


def prior_of(values: Values) -> Prior | None:
    """Return the prior of an estimator that is a soft anchor."""
    anchor = anchor_of(values)
    if anchor is None or anchor.covariance is None:
        return None
    return Prior(anchor.value, information_of(anchor.covariance))


def window_of(values: Values) -> int:
    """Return how many readings of each neighbour an estimator holds."""
    return int(values["window"]) if values["repeated_readings"] == "average" else 1


def check_length(name: str, items: list[float], *lengths: int) -> None:
    """Raise InputError unless a list has one of some lengths."""
    if len(items) not in lengths:
        needed = " or ".join(map(str, dict.fromkeys(lengths)))
        raise InputError(f"{name}: it has {len(items)} numbers, but this state needs {needed}")
