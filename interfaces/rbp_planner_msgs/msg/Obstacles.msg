# The latest map as the planner reads it: solid boxes, which may overlap.

std_msgs/Header header
float64[] boxes # shape (n, 2, 3), row major: lower and upper corners, in m
