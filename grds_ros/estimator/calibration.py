"""What `calibrate` has found, in the words of a fleet file."""

import json
from collections.abc import Mapping
from typing import Any

Report = Mapping[str, Mapping[str, Any]]
"""See `Calibrator.report`."""


def as_parameters(report: Report) -> list[str]:
    """Return lines of YAML for a node's parameters, with the sigmas in comments."""
    lines = []
    for part, found in report.items():
        if "frame" in found:
            advice = "" if found["frame"] else "  # give the detections a frame of their own"
            lines.append(f"sensor_frame: {json.dumps(found['frame'])}{advice}")
        line = f"{_parameter(part)}: {_value(found)}  # sigmas: {_sigmas(found)}"
        unobserved = ", ".join(found["unobserved"])
        lines.append(f"{line}; the motion has not shown {unobserved}" if unobserved else line)
    return lines


def as_diagnostics(report: Report) -> dict[str, str]:
    """Return the same as keys and values, which are short enough for `ros2 topic echo`."""
    values = {}
    for part, found in report.items():
        name = f"calibrated {_parameter(part)}"
        if "frame" in found:
            values["calibrated sensor_frame"] = found["frame"]
        values[name], values[f"{name} sigmas"] = _value(found), _sigmas(found)
        values[f"{name} unobserved"] = ", ".join(found["unobserved"])
    return values


def _parameter(part: str) -> str:
    return "odometry_scale" if part == "odometry" else part


def _value(found: Mapping[str, Any]) -> str:
    return f"[{', '.join(f'{round(number, 4) + 0.0:.4f}' for number in found['value'])}]"


def _sigmas(found: Mapping[str, Any]) -> str:
    return ", ".join(f"{axis} {sigma:.3f}" for axis, sigma in found["sigmas"].items())
