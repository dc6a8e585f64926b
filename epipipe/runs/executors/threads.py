"""Run tasks on this machine, on dask's threaded scheduler: it starts at once, and opens no port."""

from __future__ import annotations

import itertools
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

WINDOW = 128  # tasks for each thread in one graph; threads idle only at a graph's end
AHEAD = 3  # tasks handed out for each thread, so that none waits until the scheduler gets a core


class LocalExecutor:
    """Threads scale, because the compiled code and the compression release the GIL."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def require_folder(self, witness: Path) -> None:
        """Threads see every folder that the caller sees."""

    def map(self, function: Callable[[Task], Result], tasks: Iterable[Task]) -> Generator[tuple[Task, Result]]:
        remaining = iter(tasks)
        while window := list(itertools.islice(remaining, WINDOW * self.threads)):
            if self.threads == 1 or len(window) == 1:
                yield from ((task, function(task)) for task in window)
            else:
                yield from self._map_window(function, window)

    def _map_window(self, function: Callable[[Task], Result], window: list[Task]) -> Iterator[tuple[Task, Result]]:
        import dask.local

        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        abandoned = threading.Event()
        in_order = iter(window)  # dask would shuffle them

        def run() -> None:
            task = next(in_order)
            if not abandoned.is_set():
                finished.put((task, function(task)))

        graph = {f"batch-{number}": (run,) for number in range(len(window))}
        # dask's call blocks, so it gets a thread of its own, and results come back as they finish.
        with ThreadPoolExecutor(self.threads, "epipipe") as pool, ThreadPoolExecutor(1, "epipipe-dask") as scheduler:
            try:
                whole = scheduler.submit(dask.local.get_async, pool.submit, AHEAD * self.threads, graph, list(graph))
                whole.add_done_callback(lambda _: finished.put(None))
                yield from iter(finished.get, None)
                whole.result()
            finally:
                abandoned.set()
