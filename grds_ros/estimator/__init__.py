"""All that an estimator node does, less ROS: sensor messages in, estimate and status out."""
