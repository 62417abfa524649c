"""What YARN tells a driver in cluster mode. It starts the driver again if an attempt fails."""

import datetime as dt
import os
import re
from typing import NamedTuple


class Attempt(NamedTuple):
    application: str
    submitted: dt.datetime
    number: int


def attempt() -> Attempt | None:
    """Return None outside the container of an application's driver."""
    container = re.fullmatch(r"container_(?:e\d+_)?(\d+_\d+)_(\d+)_\d+", os.environ.get("CONTAINER_ID", ""))
    milliseconds = os.environ.get("APP_SUBMIT_TIME_ENV", "")
    if not (container and milliseconds.isdigit()):
        return None
    submitted = dt.datetime.fromtimestamp(int(milliseconds) / 1000, dt.timezone.utc)
    return Attempt(f"application_{container[1]}", submitted, int(container[2]))
