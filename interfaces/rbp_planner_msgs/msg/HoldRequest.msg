# Asks the bridges that are flying a plan to brake and hold.

std_msgs/Header header
string plan_id
# s into that plan. They fly on for as long as they can stop short of this time, and do not brake
# if a continuation takes over first. Empty: brake now.
float64[<=1] before
string reason
