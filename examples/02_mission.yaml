# Two drones swap sides of a wall.
# rbp plan examples/02_mission.yaml --map examples/wall.csv --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [-2, 0, 1], goal: [2, 0, 1]}
  - {type: crazyflie, start: [2, 0, 1], goal: [-2, 0, 1]}
