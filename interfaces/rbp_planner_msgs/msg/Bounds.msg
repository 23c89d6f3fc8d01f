# The box that the centres of the agents stay in. Equal z bounds mean a flat flight.

geometry_msgs/Point lower
geometry_msgs/Point upper
