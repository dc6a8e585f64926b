"""Bifurcation diagrams and phase portraits."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epipipe.dynamics.bifurcation.findings import Bifurcation, Branch, Diagram, Evidence
from epipipe.plot.look import style, wording

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = {"forward": "o", "backward": "s", "fold": "D", "hopf": "^"}
_MOST_LABELS = 8


def draw_diagram(axes: Axes, diagram: Diagram, *, against_r0: bool, show: str | None = None) -> dict[str, Any]:
    """One compartment, or else all the infected. Returns the keys for a legend."""
    keys = {}
    for branch in diagram.branches:
        x, y = np.array(branch.r0 if against_r0 else branch.values), np.array(_height(branch, show))
        name, colour = ("endemic", style.RED) if branch.endemic else ("disease-free", style.BLUE)
        for stable, run in _runs(branch.stable):
            key = f"{name}, {'stable' if stable else 'unstable'}"
            # R0 can rise and fall again, and dashes drawn over each other would look solid.
            along = np.sort(x[run]) if np.ptp(y[run]) == 0 else x[run]
            (keys[key],) = axes.plot(along, y[run], color=colour, linestyle="-" if stable else "--")
    axes.margins(y=0.09)
    if diagram.log and not against_r0:
        axes.set_xscale("log")
    for number, point in enumerate(diagram.points):
        place = point.r0 if against_r0 else point.value, _height(point, show)
        axes.plot(*place, _MARKERS[point.kind], color=style.INK, markerfacecolor="white", markersize=6, zorder=3)
        if number < _MOST_LABELS:
            _label(axes, f"{kind_name(point)}, {wording.number(place[0], 4)}", place, below=point.infected == 0)
    return dict(sorted(keys.items()))


def kind_name(point: Bifurcation) -> str:
    return "Hopf" if point.kind == "hopf" else point.kind


def _height(item: Branch | Bifurcation, show: str | None) -> Any:
    return item.infected if show is None else item.sizes[show]


def _runs(stable: Sequence[bool]) -> list[tuple[bool, slice]]:
    """Stretches of one stability that share their ends. A piece with one stable end is stable."""
    pieces = np.logical_or(stable[:-1], stable[1:])
    edges = [0, *(np.flatnonzero(pieces[:-1] != pieces[1:]) + 1), len(pieces)]
    return [(bool(pieces[a]), slice(a, b + 1)) for a, b in itertools.pairwise(edges) if a < b]


def _label(axes: Axes, text: str, place: tuple[float, float], below: bool) -> None:
    """On the side that has more room."""
    axes.autoscale_view()
    across = (axes.transData + axes.transAxes.inverted()).transform(place)[0]
    offset, side = (7, "left") if across < 0.7 else (-7, "right")
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
    axes.annotate(text, place, (offset, -11 if below else 5), textcoords="offset points", ha=side, size=8, bbox=backing)


def draw_portrait(axes: Axes, evidence: Evidence, names: Sequence[str]) -> dict[str, Any]:
    """Paths coloured by their endings, which have these names. Returns the keys for a legend."""
    keys = {}
    floor = 1e-3 * min([1e-3 * evidence.population, *(each.infected for each in evidence.equilibria if each.endemic)])
    for path in evidence.paths:
        x, y = path.susceptible, np.maximum(path.infected, floor)
        if path.on_cycle:
            (keys["the cycle"],) = axes.plot(x, y, color=style.INK, zorder=3)
            continue
        look = {"color": style.line_style(path.ending)["color"], "alpha": 0.7}
        (keys[names[path.ending]],) = axes.plot(x, y, linewidth=0.7, **look)
        axes.plot(x[0], y[0], ".", **look)
    for each in evidence.equilibria:
        place = each.sizes.get(evidence.susceptible, np.nan), max(each.infected, floor)
        face, key = (style.INK, "stable equilibrium") if each.stable else ("white", "unstable equilibrium")
        (keys[key],) = axes.plot(*place, "o", color=style.INK, markerfacecolor=face, markersize=7, zorder=3)
    axes.set_yscale("log")
    return keys
