"""The public API is what its page says."""

import doctest
from pathlib import Path

from grds_ros import api

PAGE = Path(__file__).parents[1] / "docs" / "python-api.md"


def test_examples_run():
    result = doctest.testfile(str(PAGE), module_relative=False, encoding="utf-8")
    assert result.attempted and not result.failed


def test_every_public_name_is_documented():
    page = PAGE.read_text("utf-8")
    assert [name for name in api.__all__ if f"`{name}" not in page] == []
