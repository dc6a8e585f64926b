"""Run batches on this machine, on dask's threaded scheduler: it starts at once, and opens no port."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

from epipipe.runs.executors.batch_map import Batch, Executor, Result

WINDOW = 128  # batches for each thread in one graph; threads idle only at a graph's end


class LocalExecutor(Executor):
    """Threads scale, because the compiled code and the compression release the GIL."""

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def require_folder(self, witness: Path) -> None:
        """Threads see every folder that the caller sees."""

    def for_each(
        self, function: Callable[[Batch], Result], batches: Iterable[Batch], finished: Callable[[Batch, Result], object]
    ) -> None:
        remaining = iter(batches)
        while window := list(itertools.islice(remaining, WINDOW * self.threads)):
            if self.threads == 1 or len(window) == 1:
                for batch in window:
                    finished(batch, function(batch))
            else:
                self._compute(function, window, finished)

    def _compute(
        self, function: Callable[[Batch], Result], window: list[Batch], finished: Callable[[Batch, Result], object]
    ) -> None:
        import dask.threaded

        # dask starts independent tasks in falling order of their keys.
        batches = {f"batch-{len(window) - number:09}": batch for number, batch in enumerate(window)}
        # As an argument of its own, a batch that is a tuple or a string could be taken for a task or a key.
        graph = {key: (partial(function, batch),) for key, batch in batches.items()}

        def hand_over(key: str, result: Result, _graph: Any, state: dict[str, Any], _thread: Any) -> None:
            state["cache"][key] = None  # or dask would hold every result until the graph ends
            finished(batches[key], result)

        # On dask's shared pool, batches would go on writing after an error, when the caller has given up its lock.
        with ThreadPoolExecutor(self.threads, "epipipe") as pool:
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=[(None, None, None, hand_over, None)])
