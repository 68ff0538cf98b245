"""From ROS messages to posed frames, the same live and from bags."""
