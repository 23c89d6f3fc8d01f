# Agents without a goal share a pool, by route length through the map. One goal is spare.
# rbp plan examples/03_goal_pool.yaml --map examples/wall.csv --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [-0.5, 0, 1]}
  - {type: crazyflie, start: [2, 2, 1]}
goals: [[0.5, 0, 1], [-2, 0, 1], [-2, -2.5, 2]]
