# Drafted from "robots_bag". Check it, and then try `grds replay`.
# /r1/mocap may serve as absolute_topics, or as --truth.
# /r2/mocap may serve as absolute_topics, or as --truth.
version: 1
state: se2
# These are seen, and run no node. Give their places, and remove the # marks.
# landmarks:
#   dock: [x, y]
#   door: [x, y]
estimator:
  odometry_topic: "odom"
  odom_frame: "{id}/odom"
  sighting_topics: ["seen/{peer}"]
nodes:
  r1:
  r2:
