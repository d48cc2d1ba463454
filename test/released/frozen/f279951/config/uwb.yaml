# Three robots with UWB radios, among three beacons. Nobody is told where it starts, nor by how
# much the radios read long. A fourth beacon, whose place is not known, runs a node of its own.
#
#     grds demo uwb --plot uwb.png
version: 1
state: se2

landmarks:
  a1: [0, 0]
  a2: [14, 0]
  a3: [0, 10]

estimator:
  rate: 10
  range_topics: ["range/{peer}"]
  range_sigma: 0.1

nodes:
  r1:
    odometry_topic: odom
    antenna_position: [0.2, 0, 0]
    truth: [3, 2, 0]
    route: [[2, 2], [6, 2], [6, 8], [2, 8]]
  r2:
    odometry_topic: odom
    truth: [10, 2, 0]
    route: [[8, 2], [12, 2], [12, 5], [8, 4]]
  r3:
    odometry_topic: odom
    truth: [10, 8, 0]
    route: [[7.5, 6], [8, 8.5], [12, 8], [11, 6]]
  a4:
    truth: [14, 10, 0]

simulation:
  duration: 45
