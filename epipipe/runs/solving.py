"""One solver for each process and study, however many threads and tasks use it."""

from __future__ import annotations

import threading
from functools import lru_cache

from epipipe.runs.solver import Solver
from epipipe.spec.study import Study

_solvers = lru_cache(maxsize=4)(Solver)
_lock = threading.Lock()


def shared_solver(study: Study, inputs: tuple[str, ...]) -> Solver:
    with _lock:
        return _solvers(study, inputs)
