version: 1
fleet: yard
state: se3
landmarks:
  door: [5, 0, 1, 0, 0, 3.14]
  a1: [0, 0, 2]
estimator:
  expect_anchor: true
  stand_in: false
  detection_topics: [aruco_markers]
  marker_ids: [door=3, r1=4, r1=5, r2=6]
  marker_poses: ["4=0.2,0,0", "5=-0.2,0,0,0,0,3.14"]
  range_topics: [a1=uwb/a1]
  range_sigma: 0.2
  range_offset: 0.3
  range_scale: 1.02
  antenna_position: [0.1, 0, 0.5]
nodes:
  r1: {odometry_topic: odom, odom_frame: r1/odom, state_file: "{id}.json"}
  r2: {odometry_topic: odom, odom_frame: r2/odom, namespace: yard/r2}
