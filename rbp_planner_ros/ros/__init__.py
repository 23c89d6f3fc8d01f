"""The ROS 2 nodes, their messages and markers. The only layer that imports rclpy."""
