# Six cameras round a room calibrate themselves. Each carries a fiducial tag, and its detector
# publishes the tags that it sees on /tf, in its optical frame. Only the first was surveyed.
version: 1
state: se3

estimator:
  rate: 10
  base_frame: "{id}/camera_link"      # x forwards, y left, z up.
  sensor_frame: "{id}/camera_optical_frame"
  # The optical frame has z forwards and y down. [x, y, z, roll, pitch, yaw]
  sensor_pose: [0.05, 0, 0, -1.570796, 0, -1.570796]
  marker_pose: [0, 0, 0.15, 0, 0, 0]  # The tag is on top of the housing.
  tag_frames: ["{id}/tag_of_{peer}"]
  position_sigma: 0.03
  angle_sigma: 0.02
  repeated_readings: average
  window: 30

simulation:
  rate: 5
  range: 8
  field_of_view: 2.2
  dropout: 0.2
  duration: 10

nodes:                                # [x, y, z, qx, qy, qz, qw]
  camera1: {anchor: [0, 0, 2.5, -0.0292, 0.0955, 0.2911, 0.9515]}
  camera2: {truth: [4, -0.5, 2.8, -0.1028, 0.1112, 0.7783, 0.6093]}
  camera3: {truth: [8, 0, 2.4, -0.0755, 0.0114, 0.9381, 0.3379]}
  camera4: {truth: [8.5, 5, 2.7, 0.1224, 0.0257, -0.9521, 0.2789]}
  camera5: {truth: [4, 6, 3, 0.1348, 0.1102, -0.7623, 0.6233]}
  camera6: {truth: [-0.5, 5, 2.6, -0.0109, 0.1036, -0.1812, 0.9779]}
