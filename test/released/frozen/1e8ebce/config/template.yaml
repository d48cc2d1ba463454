# A grds_ros fleet. Every machine gets this same file.
#   grds check FILE     validates it, and predicts rounds and bandwidth
#   grds demo FILE      runs it on this machine, with simulated sensors
#   ros2 launch grds_ros robot.launch.py fleet:=FILE id:=robot1     on each robot
#   ros2 launch grds_ros supervisor.launch.py fleet:=FILE           on any one machine
# Settings that are commented out show their defaults.
version: 1

# What each node estimates: scalar, vector2 to vector16, se2 or se3.
# For poses from cameras and odometry, start from cameras.yaml or robots.yaml in config/.
state: vector2

# The namespace of the shared topics. Two fleets on one network need different ones.
# fleet: grds

# Settings of every node. A node may set any of them again for itself.
estimator:
  rate: 20                        # Updates a second. Bandwidth is proportional to it.
  # timeout: 3                    # Seconds of silence after which a neighbour is gone.
  # readings_topic: readings      # grds_ros/Reading, in the node's namespace: /robot1/readings.
  # repeated_readings: replace    # Or average, for things that stand still.
  # reading_timeout: 0            # Seconds after which a reading is forgotten. 0 keeps it.
  # default_sigma: 1              # For readings that come with no covariance.
  # allowed_peers: []             # If not empty, the only ids that a node listens to.
  # state_file: ""                # Such as /var/lib/grds/{id}.json, to resume after a restart.

# The supervisor makes the fleet faster. The nodes reach the same answer without it.
supervisor:
  scheme: auto
  # tolerance: 1e-6               # The error under which the fleet counts as converged.

# The simulated sensors of `grds demo`. `grds check` takes its weights from here too.
simulation:
  sigma: 0.05                     # The standard deviation of a reading.

# One entry for each robot or camera, under its id.
#   anchor: its known state. Add anchor_sigma if that is only roughly known.
#   sees:   whom it is expected to measure. Live nodes link to whoever their readings name.
#   truth:  its true state, in simulation only.
nodes:
  base:
    anchor: [0, 0]
    sees: [robot1]
  robot1:
    sees: [base, robot2, robot3]
    truth: [3, 1]
  robot2:
    sees: [robot1, robot3]
    truth: [6, -1]
  robot3:
    sees: [robot2]
    truth: [7, 4]
