"""Fixtures for every test folder."""

import os
import sys
from pathlib import Path

import pytest

# For trials/ and benchmarks/, which are not installed. Last, so that an installed grds_ros wins.
sys.path.append(str(Path(__file__).resolve().parents[1]))


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements that $GRDS_DATA names."""
    folder = os.environ.get("GRDS_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("GRDS_DATA does not name a folder of reference data")
    return Path(folder).resolve()
