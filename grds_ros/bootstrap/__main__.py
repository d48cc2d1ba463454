"""`python -m grds_ros.bootstrap` builds the messages now, rather than on their first use."""

import sys

from grds_ros.bootstrap.availability import SetupError, why_no_ros
from grds_ros.bootstrap.messages import provide_messages

if reason := why_no_ros():
    print(reason, file=sys.stderr)
else:
    try:
        provide_messages()
    except SetupError as error:
        sys.exit(str(error))
