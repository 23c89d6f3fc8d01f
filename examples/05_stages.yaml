# Three drones form a column, hold it for two seconds, and then fly to fixed places.
# rbp plan examples/05_stages.yaml --out out
quadrotors:
  crazyflie: {radius: 0.15, max_vel: 1.7, max_acc: 6.2}
world: [{dimension: [-3, -3, 0.3, 3, 3, 2.5]}]
agents:
  - {type: crazyflie, start: [-2, -1, 1]}
  - {type: crazyflie, start: [-2, 0, 1]}
  - {type: crazyflie, start: [-2, 1, 1]}
stages:
  - {goals: [[0, 0, 0.6], [0, 0, 1.3], [0, 0, 2]], hold: 2}
  - {fixed: {cf1: [2, 1, 1], cf2: [2, 0, 1], cf3: [2, -1, 1]}}
