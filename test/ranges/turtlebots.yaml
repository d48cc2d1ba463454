# For the recording `uwb_turtlebots`. Each robot has the id of its radio. n_4 is told nothing, and
# never drives, so its heading stays open.
version: 1
state: se2
estimator:
  range_topics: ["/uwb/tof/{id}/{peer}/distance"]
  range_sigma: 0.15
  odom_frame: "{id}/odom"
  base_frame: base_link
nodes:
  n_7: {odometry_topic: /cali/turtle01/odom, initial_pose: [3.08, 4.34, 2.96]}
  n_3: {odometry_topic: /cali/turtle03/odom, initial_pose: [4.53, 0.41, 0.02]}
  n_4: {odometry_topic: /cali/turtle04/odom}
  n_5: {odometry_topic: /cali/turtle05/odom, initial_pose: [5.30, 6.18, -2.16]}
