"""rclpy shells: parameters, topics, timers and message conversion."""

from grds_ros.environment.messages import provide_messages

provide_messages()  # Here, so that every node module can import any message, in any order.
