"""The public Python API. It needs no ROS, and every other module is internal."""

from grds_ros.errors import InputError
from grds_ros.evaluation.solving import solve
from grds_ros.geometry.se2 import SE2
from grds_ros.geometry.se3 import SE3
from grds_ros.graph.network import Network
from grds_ros.graph.problem import Problem
from grds_ros.graph.readings import Anchor, Reading
from grds_ros.io.graphs import read_network
from grds_ros.io.readings import read_problem
from grds_ros.solver.quality import Quality, assess
from grds_ros.solver.solution import Solution
from grds_ros.tuning.analysis.compare import Analysis, analyze
from grds_ros.tuning.analysis.named import named_network
from grds_ros.tuning.names import SCHEMES
from grds_ros.tuning.schemes import Tuning

__all__ = [
    "SCHEMES",
    "SE2",
    "SE3",
    "Analysis",
    "Anchor",
    "InputError",
    "Network",
    "Problem",
    "Quality",
    "Reading",
    "Solution",
    "Tuning",
    "analyze",
    "assess",
    "named_network",
    "read_network",
    "read_problem",
    "solve",
]
