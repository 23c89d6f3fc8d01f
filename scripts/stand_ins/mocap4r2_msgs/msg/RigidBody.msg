# The real type also lists its markers, which the bridge does not read.
string rigid_body_name
geometry_msgs/Pose pose
