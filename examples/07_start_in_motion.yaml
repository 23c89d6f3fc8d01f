# The start has a position, a velocity and an acceleration. The drone is flying away from its goal.
# rbp plan examples/07_start_in_motion.yaml --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [0, 0, 1, -1.2, 0.5, 0, 0, 1, 0], goal: [2, 0, 1]}
