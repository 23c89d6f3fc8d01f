# A drone passes two points in order, without stopping.
# rbp plan examples/04_via_points.yaml --map examples/wall.csv --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [-2, 0, 1], via: [[0, 2, 2], [2, 1, 0.5]], goal: [2, -2, 1]}
