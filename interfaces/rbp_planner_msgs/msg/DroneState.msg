# One drone as its bridge sees it. An unknown number is NaN.

string name
bool connected
bool tracked                 # motion capture has seen it within the pose_timeout parameter
geometry_msgs/Point position # where it was last seen
float64 pose_age             # s
float64 tracking_error       # m from where the plan has it
float64 voltage              # V
string fault                 # empty if there is none
