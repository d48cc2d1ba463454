"""How much odometry really drifts, as far as the readings show it.

The configured drift suits poor wheels, and good ones are ten times better. So filters run side by
side on less and less drift, and each is weighed by how well it predicts the readings.

The likelihood alone would choose too little. Poor wheels are good most of the time, and err in
bursts, so a filter with little drift gains between the bursts what it loses in them, while its
estimate is far off. Hence each filter is tested against the one before it by Page's cumulative
sum, in which past gains count only up to a limit. One that fails is left out for a while.
"""

import numpy as np

from grds_ros.geometry.spaces import Array

DRIFT_FACTORS = np.array([1.0, 0.3, 0.1])
"""On the configured standard errors of odometry."""
DRIFT_ODDS = np.array([0.0, -3.0, -6.0])
"""Their log odds beforehand. Too little drift makes a node overconfident, so it must be shown."""
LEAD = 15.0
"""The most that a filter can lead the one before it, in log likelihood. It fails as far behind."""
PROBATION = 1500
"""Steps for which a filter is left out after its first failure: 5 minutes, since the bursts of
MRCLAM's robots come a minute or two apart. Each further failure doubles that."""
MAX_DOUBLINGS = 3


class DriftBank:
    """Holds the `weights` of the filters, which sum to 1."""

    def __init__(self) -> None:
        self._leads = np.zeros(len(DRIFT_FACTORS))
        self._failures = np.zeros(len(DRIFT_FACTORS))
        self._waits = np.zeros(len(DRIFT_FACTORS))
        self.weights = self._weights()

    def weigh(self, log_likelihoods: Array) -> int:
        """Take a step's evidence. Return the index of the first filter that has failed, or 0.

        That one and those after it must start again from the state of the one before it.
        """
        self._leads[1:] = np.minimum(self._leads[1:] + np.diff(log_likelihoods), LEAD)
        self._waits -= 1
        failed = int(np.argmax(self._leads < -LEAD))
        if failed:
            self._leads[failed:] = 0.0
            self._waits[failed:] = PROBATION * 2 ** self._failures[failed:]
            self._failures[failed:] = np.minimum(self._failures[failed:] + 1, MAX_DOUBLINGS)
        self.weights = self._weights()
        return failed

    def _weights(self) -> Array:
        odds = np.exp(np.cumsum(self._leads) + DRIFT_ODDS) * (self._waits <= 0)
        return np.asarray(odds / odds.sum())
