"""rclpy shells: parameters, topics, timers and message conversion."""
