"""`python -m grds_ros` is the `grds` command."""

import sys

from grds_ros.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
