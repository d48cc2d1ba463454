# Three robots drive round a hall, 10 by 8 metres, with wheel odometry that drifts. None is told
# where it starts. They see each other and four markers, and two fixed cameras see them.
version: 1
state: se2

estimator:
  rate: 10
  sighting_topics: ["seen/{peer}"]    # /robot1/seen/robot2, /robot1/seen/door, ...
  sensor_frame: "{id}/camera_optical_frame"
  # On a robot: 0.1 m ahead and 0.2 m up, looking forwards. [x, y, z, roll, pitch, yaw]
  sensor_pose: [0.1, 0, 0.2, -1.570796, 0, -1.570796]
  marker_pose: [-0.05, 0, 0.17, 0, 0, 0]
  position_sigma: 0.05
  angle_sigma: 0.05
  position_drift: 0.03
  heading_drift: 0.05
  turn_drift: 0.03
  reading_timeout: 10

simulation:
  rate: 4
  range: 5.5
  field_of_view: 1.8
  dropout: 0.2
  speed: 0.6
  wheel_error: 0.01
  duration: 18

landmarks:                            # [x, y, z, roll, pitch, yaw]
  door: [-5, 0, 0.4, 0, 0, 0]
  dock: [5, 0, 0.4, 0, 0, 3.141593]
  shelf: [0, 4, 0.4, 0, 0, -1.570796]
  pillar: [0, -4, 0.4, 0, 0, 1.570796]

nodes:
  robot1:
    odometry_topic: odom
    truth: [-1, -3, 1.57]
    route: [[-1, -0.7], [-4, -0.7], [-4, -3], [-1, -3]]
  robot2:
    odometry_topic: odom
    truth: [4, -0.7, 3.14]
    route: [[1, -0.7], [1, -3], [4, -3], [4, -0.7]]
  robot3:
    odometry_topic: odom
    truth: [-3, 0.8, 0]
    route: [[3, 0.8], [3, 3], [-3, 3], [-3, 0.8]]
  # The cameras hang 2.5 m above their base frames, and look down by 30 degrees.
  camera1:                            # Surveyed.
    anchor: [-5, -4, 0.7]
    sensor_pose: [0, 0, 2.5, -2.094395, 0, -1.570796]
  camera2:                            # It learns its pose from the robots that pass.
    truth: [5, -4, 2.4]
    sensor_pose: [0, 0, 2.5, -2.094395, 0, -1.570796]
