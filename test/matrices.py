"""Poses as 4×4 matrices, built with scipy: an answer that our own geometry has no part in."""

import numpy as np
from scipy.spatial.transform import Rotation


def matrix(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix()
    result[:3, 3] = x, y, z
    return result


def seven(pose):
    return [*pose[:3, 3].tolist(), *Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()]
