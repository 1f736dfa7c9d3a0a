"""Timing the stages of a job, with a hook for showing progress. Nothing here is collective."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Each of these functions is called with the name of a stage when that stage starts.
listeners: list[Callable[[str], None]] = []


class Stages:
    """The seconds that this rank has spent in each stage, and the name of the current stage."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.current = ""

    @contextmanager
    def __call__(self, name: str) -> Iterator[None]:
        """Time a block. If it raises, `current` still names it, for the error message."""
        outer, self.current = self.current, name
        for listener in listeners:
            listener(name)
        start = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
        self.current = outer
