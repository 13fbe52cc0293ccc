"""The two promises: programs written for any release, and files stored by it, keep working.

Each folder, named after a release's commit, holds what that release wrote and answered; `record.py`
made it. Never edit one to make a test pass. Adding a key, a flag or a last column needs no change.
"""

import sys
from pathlib import Path

from station_fixtures import *  # noqa: F403

sys.path.append(str(Path(__file__).parent))  # the scripts here share their helpers with the tests
