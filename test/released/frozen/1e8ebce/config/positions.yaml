# Five drones find their 3-D positions, in metres, from noisy offsets to each other.
# Only the base knows where it is, and it measures nobody.
version: 1
state: vector3

estimator:
  repeated_readings: average

simulation:
  sigma: [0.05, 0.05, 0.1]
  samples: 5

nodes:
  base: {anchor: [0, 0, 0], readings_topic: ""}
  drone1: {truth: [4, 1, 2], sees: [base, drone2]}
  drone2: {truth: [8, -1, 3], sees: [drone1, drone3, drone4]}
  drone3: {truth: [11, 3, 2.5], sees: [drone2, drone5]}
  drone4: {truth: [12, -4, 4], sees: [drone2, drone5]}
  drone5: {truth: [16, 0, 3], sees: [drone3, drone4]}
