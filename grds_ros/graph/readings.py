"""Readings and anchors, as users of the Python API give them."""

from dataclasses import dataclass

from grds_ros.geometry.spaces import Array


@dataclass(frozen=True, eq=False)
class Reading:
    """`source` measured `target`: value ≈ target − source, or source⁻¹·target for poses."""

    source: str
    target: str
    value: Array
    covariance: Array


@dataclass(frozen=True, eq=False)
class Anchor:
    """A node of known state: fixed, or with a covariance soft."""

    node: str
    value: Array
    covariance: Array | None = None
