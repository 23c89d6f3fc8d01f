# A formation that the whole swarm reaches and then holds.

geometry_msgs/Point[] goals
bool pool      # true: any agent takes any goal. false: agent i takes goal i
float64 hold   # s
