# What the swarm is asked to do.

std_msgs/Header header            # an empty frame_id means the frame of the planner
Agent[] agents
Bounds[<=1] bounds                # empty: the bounds parameter, else chosen by the planner
geometry_msgs/Point[] goals       # the pool for agents with no goal of their own
Stage[] stages                    # formations taken in turn
MovingObstacle[] moving_obstacles
