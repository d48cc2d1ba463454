# Six cameras in a hall find their poses from a board that somebody carries round. None sees
# another, none sees the whole hall, and each takes its images at its own instants.
#
#     grds demo board --plot board.png
version: 1
state: se3
targets: [board]

estimator:
  sighting_topics: ["seen/{peer}"]
  position_sigma: 0.01
  angle_sigma: 0.02

simulation:
  rate: 10
  range: 5
  field_of_view: 1.4
  speed: 0.8
  duration: 40
  seed: 8

nodes:                                # [x, y, z, qx, qy, qz, qw]
  c1: {anchor: [0, 0, 2.5, -0.0751, 0.2058, 0.3346, 0.9166]}
  c2: {truth: [5, -0.5, 2.7, -0.1749, 0.1749, 0.6851, 0.6851]}
  c3: {truth: [10, 0, 2.4, -0.1867, 0.0681, 0.9207, 0.3361]}
  c4: {truth: [10, 4.5, 2.6, 0.2058, 0.0751, -0.9166, 0.3346]}
  c5: {truth: [5, 5, 2.8, 0.1749, 0.1749, -0.6851, 0.6851]}
  c6: {truth: [0, 4.5, 2.5, 0.0751, 0.2058, -0.3346, 0.9166]}
