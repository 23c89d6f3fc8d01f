# A sphere comes straight at a drone. Its path is [t, x, y, z], on the flight's own clock.
# rbp plan examples/06_moving_obstacle.yaml --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [-2, 0, 1], goal: [2, 0, 1]}
moving_obstacles:
  - {radius: 0.4, path: [[0, 1, 0, 1], [4, -2.5, 0, 1]]}
