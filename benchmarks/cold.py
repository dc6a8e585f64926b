"""`epipipe run` from nothing: a new process, a new folder, and every stage through to the report."""

from __future__ import annotations

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

POLL_SECONDS = 0.02


def cold_run(document: dict[str, Any], cores: int, watch_memory: bool = False) -> tuple[float, int]:
    """Wall seconds, and the peak bytes of all its processes together. Watching takes CPU time from the run."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        Path(folder, "study.yaml").write_text(json.dumps(document), encoding="utf-8")
        command = [sys.executable, "-m", "epipipe", "run", "study.yaml", "--out", "results", "--cores", str(cores)]
        begun, peak = time.perf_counter(), 0
        with subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as run:
            while watch_memory and run.poll() is None:
                peak = max(peak, _memory(psutil.Process(run.pid)))
                time.sleep(POLL_SECONDS)
        seconds = time.perf_counter() - begun
        if run.returncode or not Path(folder, "results", "study", "report.html").exists():
            log.seek(0)
            raise RuntimeError(f"epipipe run ended with status {run.returncode}:\n{log.read()}")
    return seconds, peak


def _memory(root: psutil.Process) -> int:
    """Pages that processes share count once, where the system can tell."""
    total = 0
    for process in (root, *root.children(recursive=True)):
        with contextlib.suppress(psutil.Error):  # it may have ended meanwhile
            total += process.memory_full_info().pss if sys.platform == "linux" else process.memory_info().rss
    return total
