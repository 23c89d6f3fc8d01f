# A certified plan, with all that is needed to certify it again. Publishing it starts no motor.

std_msgs/Header header
string plan_id            # unique to this plan
Mission mission           # with bounds, limits and the goal of every agent
float64[] obstacle_boxes  # shape (n, 2, 3), row major: lower and upper corners, in m
Trajectory[] trajectories # one for each agent, in order
Certificate certificate

# Set only in a continuation, which a bridge that is flying the earlier plan switches to.
string continues          # plan_id of the earlier plan
float64 hand_over         # the time in the earlier plan that is time 0 in this one, in s
