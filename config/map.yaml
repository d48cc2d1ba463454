# Two robots drive round the shelves of a small warehouse. This file has the true place of every
# tag, for the simulation. The demo tells the robots only that of the first, and they map the rest.
#
#     grds demo map --plot map.png
version: 1
state: se2

estimator:
  rate: 10
  odometry_topic: odom
  sighting_topics: ["seen/{peer}"]
  position_sigma: 0.04
  angle_sigma: 0.04
  position_drift: 0.03
  heading_drift: 0.03
  turn_drift: 0.03

simulation:
  rate: 4
  range: 4
  field_of_view: 2
  dropout: 0.1
  speed: 0.8
  duration: 50

landmarks:                            # [x, y, yaw]
  dock: [3, -1.2, 1.57]
  t1: [6, -1.2, 1.57]
  t2: [9, -1.2, 1.57]
  t3: [11.2, 0.5, 3.14]
  t4: [11.2, 3.5, 3.14]
  t5: [10, 7.2, -1.57]
  t6: [7, 7.2, -1.57]
  t7: [4, 7.2, -1.57]
  t8: [1, 7.2, -1.57]
  t9: [-1.2, 5.5, 0]
  t10: [-1.2, 2.5, 0]
  t11: [0, -1.2, 1.57]
  t12: [3.5, 4.5, -1.57]
  t13: [6.5, 1.5, 1.57]

nodes:
  r1:
    truth: [0.5, 0, 0]
    route: [[0, 0], [10, 0], [10, 6], [0, 6]]
  r2:                                 # It starts out of sight of the dock.
    truth: [9, 6, 3.14]
    route: [[10, 6], [0, 6], [0, 3], [10, 3]]
