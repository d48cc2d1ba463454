"""How one agent is set up."""

from dataclasses import dataclass

from grds_ros.geometry.spaces import Array, Space

MIN_SAFE_Q = 0.05
"""Below this gain, or with momentum, the update can diverge on stale data."""


@dataclass(eq=False)
class Settings:
    """Named as the estimator node's parameters. Only `q` and `tolerance` may change."""

    id: str
    space: Space
    fixed: Array | None = None
    """The state of a fixed anchor. A soft anchor's prior comes from its `FrontEnd`."""
    q: float = 0.1
    timeout: float = 3.0
    tolerance: float = 1e-6
    max_neighbours: int = 64
    allowed_peers: frozenset[str] = frozenset()
    wait_for_epoch: bool = False
    stand_in: bool = True
    address: str = ""
    """Where the supervisor reaches this node."""
