"""The estimator of poses: a window of keyframes, its factors, its start and its verdict."""
