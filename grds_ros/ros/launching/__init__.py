"""What the launch files share. Only they import this, as it needs launch_ros."""
