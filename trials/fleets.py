"""Fleets that are described in code, and checked as a fleet file is."""

import json
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from grds_ros.config.fleet import Fleet, read_fleet


def write_fleet(path: Path, content: Mapping[str, Any]) -> Path:
    """Write a fleet file. `content` may hold arrays, and its empty sections are left out."""
    sections = {"version": 1} | {key: value for key, value in content.items() if value}
    path.write_text(json.dumps(sections, default=lambda array: array.tolist()))
    return path


def fleet_from(**content: Any) -> Fleet:
    """Return the fleet of a file with these keys."""
    with tempfile.TemporaryDirectory() as folder:
        return read_fleet(write_fleet(Path(folder, "fleet.yaml"), content))
