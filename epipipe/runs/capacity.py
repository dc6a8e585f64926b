"""Make sure of room, on disk or in memory, before the work starts."""

from __future__ import annotations

import shutil
from pathlib import Path

from epipipe.runs.run_error import RunError

SMALL = 2**26  # bytes that any machine has to spare, so that a small sweep need not ask


def size_text(size: float) -> str:
    """A number of bytes, in words."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB"


def require_disk(folder: Path, needed: int) -> None:
    total, _, free = shutil.disk_usage(folder)
    if total > 0 and needed > free:  # some network file systems give no size
        raise RunError(
            f"The sweep needs up to {size_text(needed)} more in {folder}, and only {size_text(free)} is free. "
            "Free some space, choose another folder, or store less: fewer scenarios, trajectories or times."
        )


def require_memory(needed: int) -> None:
    if needed > SMALL and needed > (free := free_memory()):
        raise RunError(
            f"The results need {size_text(needed)} of memory, and only {size_text(free)} is free. Use `epipipe run`, "
            "which writes them to disk batch by batch, or ask for fewer scenarios, trajectories or times."
        )


def free_memory() -> int:
    import psutil

    return min(
        [psutil.virtual_memory().available, *(limit - psutil.Process().memory_info().rss for limit in _limits())]
    )


def _limits() -> list[int]:
    """The memory limits of this process's control groups, as containers and SLURM set them."""
    root, listing = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    limits = []
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        own = Path(group.lstrip("/"))
        for file in (root / controllers / level / name for level in (own, *own.parents)):
            if file.exists() and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return limits
