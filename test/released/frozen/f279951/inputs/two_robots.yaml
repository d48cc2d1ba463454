estimator:
  angle_sigma: 0.03
  heading_drift: 0.02
  odom_frame: '{id}/odom'
  odometry_topic: odom
  position_drift: 0.02
  position_sigma: 0.03
  rate: 10
  sighting_topics:
  - seen/{peer}
  turn_drift: 0.02
landmarks:
  dock:
  - 4.0
  - 1.0
  - 3.0
  door:
  - -4.0
  - 0.0
  - 0.0
nodes:
  r1: {}
  r2: {}
state: se2
version: 1
