"""The data that the page's explorer reads."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from epipipe.plot import style
from epipipe.plot.colour_scale import NO_VALUE, scale_for
from epipipe.plot.dimensions import Dimension
from epipipe.plot.map_edges import edge_of
from epipipe.report.survey.excerpts import Excerpt
from epipipe.report.survey.layers import FAILED, R0, Layer
from epipipe.report.survey.scan import Survey

LONGEST_LABEL = 60


def explorer_data(survey: Survey) -> dict[str, Any] | None:
    """None where no dimension varies. Values are float64, so that what a reader sees is what the store holds."""
    excerpt = survey.explored
    varied = [each for each in survey.dimensions if len(excerpt.shown(each)) > 1]
    if not varied:
        return None
    view = survey.view
    edges = [each for each in (view.x, view.y, view.named, *varied) if each in varied]
    shown = [layer for layer in survey.layers.values() if layer.listed]
    scales = {layer.name: scale_for(layer.kind, excerpt.arrays[layer.name]) for layer in shown}
    return {
        "dimensions": [_dimension(excerpt, each) for each in varied],
        "edges": [varied.index(each) for each in dict.fromkeys(edges)][:2],
        "layers": [
            _layer(layer)
            | {"values": _packed(excerpt.view(layer.name, *varied), "<f8"), "ticks": list(scale.ticks().items())}
            | {"stops": scale.stops, "log": scale.log, "percent": scale.percent, "colours": scale.colours}
            for layer, scale in zip(shown, scales.values(), strict=True)
        ],
        "palettes": {scale.colours: _packed(scale.palette(), "u1") for scale in scales.values()},
        "failed": _packed(excerpt.view(FAILED, *varied) > 0, "u1") if survey.any_failed else "",
        "first": next((index for index, layer in enumerate(shown) if survey.extents[layer.name].varies), 0),
        "r0": list(scales).index(R0),
        "draws": survey.draws,
        "noValue": NO_VALUE,
    }


def _layer(layer: Layer) -> dict[str, Any]:
    failure = dict(layer.marks).get(FAILED, "")
    return {
        "name": layer.name,
        "label": layer.label,
        "title": layer.title,
        "missing": layer.missing,
        "failure": failure,
    }


def _dimension(excerpt: Excerpt, dimension: Dimension) -> dict[str, Any]:
    shown = excerpt.shown(dimension)
    edge = edge_of(dimension, shown, 8)
    if dimension.categorical:
        texts = [style.shortened(text, LONGEST_LABEL) for text in dimension.texts(shown)]
        start = 0
    else:
        texts = dimension.texts(shown, digits=6)
        start = int(np.abs(dimension.values[shown] - dimension.values[dimension.reference]).argmin())
    return {
        "name": dimension.name,
        "label": dimension.label,
        "title": edge.title,
        "texts": texts,
        "start": start,
        "borders": edge.borders.round(6).tolist(),
        "ticks": list(edge.ticks.items()),
    }


def _packed(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(array, dtype=dtype).tobytes()).decode()
