# What a SLAM front end has added to its graph. What is sent again counts once.

Keyframe[] keyframes
PoseGraphEdge[] edges
