version: 1
fleet: scene
state: se2
estimator:
  rate: 5
  sighting_topics: ["seen/{peer}"]
landmarks:
  door: [4, 0, 0]
  dock: [2, 6.5, 1]
nodes:
  r1: {odometry_topic: odom, initial_pose: [0, 0, 0]}
