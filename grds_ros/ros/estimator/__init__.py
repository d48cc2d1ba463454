"""The topics of an estimator node."""
