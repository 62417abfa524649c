"""Named steps of a run: announced to the user, shown in the Spark UI, and timed for the manifest."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from truend_spark.engines.base import Announcer, Engine


class Progress:
    def __init__(self, engine: Engine, announce: Announcer = nullcontext) -> None:
        self._engine, self._announce = engine, announce
        self.seconds: dict[str, float] = {}

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        started = time.monotonic()
        with self._announce(name), self._engine.running(f"truend: {name}"):
            yield
        self.seconds[name] = round(time.monotonic() - started, 3)
