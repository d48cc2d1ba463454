"""Where the package's config/, launch/ and msg/ folders are."""

from pathlib import Path

from grds_ros.bootstrap.availability import SetupError


def share_folder(name: str) -> Path:
    """Return the folder `config`, `launch` or `msg` of a checkout, a wheel or a colcon install."""
    above = Path(__file__).resolve().parents[2]
    installed = (prefix / "share" / "grds_ros" for prefix in (above, *above.parents))
    for root in (above, *installed):
        if (root / "package.xml").is_file():
            return root / name
    raise SetupError(f"{above}: found no share/grds_ros here or above; reinstall grds_ros")
