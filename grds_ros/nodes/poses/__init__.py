"""The sensor topics, frames and outputs of an estimator whose state is a pose."""
