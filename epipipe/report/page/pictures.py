"""The charts as pictures inside the page: as many as fit, and never so small that their text cannot be read."""

from __future__ import annotations

import base64
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from epipipe.report.writing.figure_files import chart_files

SMALLEST_TEXT = 10  # pixels
PIXELS_PER_POINT = 112 / 72
MARKUP_BYTES = 1000
_FONT_SIZE = re.compile(r'<text [^>]*?font(?:-size)?: [^;">]*?([\d.]+)px')
_SIZE = re.compile(r'viewBox="0 0 ([\d.]+) ([\d.]+)"')


@dataclass(frozen=True)
class Picture:
    """Lengths are in pixels."""

    address: str
    width: int
    height: int
    least_width: int  # on a narrower screen it scrolls sideways


def pictures(stems: Mapping[int, Path], narrow: Mapping[Path, str], room: int) -> dict[int, list[Picture]]:
    """By the keys of `stems`, each chart and then any narrow drawing of it. Those get the room that is left."""
    found: dict[int, list[Picture]] = {}
    for key, stem in stems.items():
        png, svg = chart_files(stem)
        is_light = svg.stat().st_size <= max(png.stat().st_size, room // (2 * len(stems)))  # SVG stays sharp
        picture = _picture(svg.read_text(encoding="utf-8"), None if is_light else png.read_bytes())
        if (size := len(picture.address) + MARKUP_BYTES) <= room:
            room -= size
            found[key] = [picture]
    for key, drawings in found.items():
        if stems[key] in narrow:
            picture = _picture(narrow[stems[key]])
            if (size := len(picture.address) + MARKUP_BYTES) <= room:
                room -= size
                drawings.append(picture)
    return found


def _picture(svg: str, png: bytes | None = None) -> Picture:
    """The SVG gives the sizes, also where the PNG is shown."""
    size = _SIZE.search(svg)
    assert size
    width, height = map(float, size.groups())
    smallest = min(map(float, _FONT_SIZE.findall(svg)), default=math.inf)
    kind, content = ("png", png) if png else ("svg+xml", svg.encode())
    return Picture(
        f"data:image/{kind};base64,{base64.b64encode(content).decode()}",
        round(PIXELS_PER_POINT * width),
        round(PIXELS_PER_POINT * height),
        math.ceil(width * SMALLEST_TEXT / smallest),
    )
