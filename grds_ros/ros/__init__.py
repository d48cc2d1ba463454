"""rclpy shells: parameters, topics, timers and message conversion."""

import os

from grds_ros.bootstrap.messages import provide_messages

# Before numpy loads: on matrices as small as a node's, BLAS threads only burn CPU.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

provide_messages()  # Here, so that every node module can import any message, in any order.
