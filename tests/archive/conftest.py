from station_fixtures import *  # noqa: F403
