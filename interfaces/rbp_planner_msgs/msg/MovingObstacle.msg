# A sphere that moves on straight lines, and rests before the first time and after the last.

float64 radius                  # m
float64[] times                 # s from the start of the trajectories, rising
geometry_msgs/Point[] positions # one for each time
bool endless                    # true: it moves on after the last time, so the flight must end by then
