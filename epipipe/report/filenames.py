"""File names for tables and figures that users have named."""

from __future__ import annotations

import re
import unicodedata

LONGEST_BYTES = 100
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d")  # Windows opens these, whatever the suffix


class FileNames:
    """Gives each name a stem that stays in its folder and is its own, also where letter case does not count."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def stem(self, name: str) -> str:
        safe = re.sub(r"[^\w-][\W_]*", "_", unicodedata.normalize("NFKC", name))
        base = safe.encode()[:LONGEST_BYTES].decode(errors="ignore").strip("-_") or "unnamed"
        stem, copy = base, 1
        while stem.casefold() in self._taken or _DEVICES.fullmatch(stem.casefold()):
            copy += 1
            stem = f"{base}-{copy}"
        self._taken.add(stem.casefold())
        return stem
