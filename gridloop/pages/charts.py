"""Vega-Lite specifications of curves. A browser draws them for pages, and vl-convert for files."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from gridloop.pages.time_axis import TimeAxis

Spec = dict[str, Any]

TRUTH = "true state"
WIDTH = 900
ALARM_RED = "#b00020"
# Okabe and Ito's colours, which readers with colour blindness can tell apart, and then some more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
_METHODS = ("sdr-mhe", "ekf", "wls", "iekf", "lav", "ukf", "sdr-mhe-paper", "sdr")  # of each colour
_DASHES = [[1, 0], [6, 3], [2, 2], [8, 2, 2, 2]]
_CONFIG = {
    "font": "sans-serif",
    "axis": {
        "gridColor": "#ececec",
        "labelFontSize": 11,
        "titleFontSize": 12,
        "titleFontWeight": 400,
    },
    "legend": {"labelFontSize": 12, "titleFontWeight": 400, "labelLimit": 240},
    "view": {"stroke": None},
}
ZOOM = {
    "name": "zoom",
    "select": {"type": "interval", "zoom": "wheel![event.ctrlKey]"},
    "bind": "scales",
}

# A click in the legend leaves only that estimator, and the axes then fit it.
_PICK = {"name": "pick", "select": {"type": "point", "fields": ["series"]}, "bind": "legend"}
_PICKED = {"filter": {"or": [{"param": "pick"}, {"field": "series", "equal": TRUTH}]}}


class Quantity(NamedTuple):
    """What a vertical axis shows. It covers at least `least_span`, which hides rounding noise.

    Without that, the axis is logarithmic.
    """

    field: str
    title: str
    least_span: float = 0.0


RMSE = Quantity("rmse", "RMS voltage error (pu)")
POLAR = Quantity("vm", "magnitude (pu)", 0.002), Quantity("va", "angle (°)", 0.1)
RECTANGULAR = Quantity("re", "real part (pu)", 0.002), Quantity("im", "imaginary part (pu)", 0.002)


def number(field: str, title: str | None, **more: Any) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, **more}


def chart(height: int | None, **body: Any) -> Spec:
    """A top-level specification. Without a height, its panels set its size."""
    size = {"width": WIDTH, "height": height} if height else {}
    return {"config": _CONFIG, "background": "white", "data": {"name": "main"}, **size, **body}


def in_panel(spec: Spec) -> Spec:
    """For a small panel of the live page, which sets the size."""
    legend = {"orient": "top", "offset": 2, "labelFontSize": 11, "labelLimit": 90, "columns": 4}
    return spec | {"config": _CONFIG | {"legend": legend | {"symbolSize": 140, "columnPadding": 6}}}


def _vertical(quantity: Quantity) -> Spec:
    if quantity.least_span:
        return number(quantity.field, quantity.title, scale={"zero": False})
    scale = {"type": "log", "nice": False, "padding": 8}
    return number(quantity.field, quantity.title, scale=scale, axis={"format": "~g"})


def _style(series: Sequence[str]) -> Spec:
    """A method has the same colour and dash in every report, and the truth is black.

    Other names take, in alphabetical order, the colours that are left.
    """
    rank = {name: _METHODS.index(name) for name in series if name in _METHODS}
    free = [k for k in range(len(_METHODS) + len(series)) if k not in rank.values()]
    rank |= zip(sorted(set(series) - {TRUTH, *_METHODS}), free, strict=False)
    colours = [_COLOURS[rank[n] % len(_COLOURS)] if n in rank else "#222" for n in series]
    dashes = [_DASHES[rank.get(name, 0) % len(_DASHES)] for name in series]
    shared = {"field": "series", "type": "nominal", "title": None}
    return {
        "color": shared
        | {"scale": {"domain": list(series), "range": colours}}
        | {"legend": {"symbolType": "stroke", "symbolStrokeWidth": 2}},
        "strokeDash": shared | {"scale": {"domain": list(series), "range": dashes}},
    }


def _tips(*fields: str) -> list[Spec]:
    numbers = [{"field": f, "type": "quantitative", "format": ".6~g"} for f in fields]
    return [{"field": "series", "title": "of"}, *numbers]


def _curves(
    series: Sequence[str], time: TimeAxis, quantity: Quantity, params: Sequence[Spec], band: bool
) -> list[Spec]:
    """The layers: bands from "low" to "high", lines, and the dataset "events" as marks."""
    x, y, style = time.encoding(), _vertical(quantity), _style(series)
    area = {
        "mark": {"type": "area", "opacity": 0.18, "clip": True},
        "encoding": {"x": x, "y": y | {"field": "low"}, "y2": {"field": "high"}}
        | {"color": style["color"]},
        "transform": [_PICKED],
    }
    lines = {
        "mark": {"type": "line", "strokeWidth": 1.6, "clip": True},
        "encoding": {"x": x, "y": y, **style, "tooltip": _tips(quantity.field) + time.tooltips()},
        "transform": [_PICKED],
        "params": list(params),
    }
    events = {"data": {"name": "events"}, "encoding": {"x": x, "tooltip": {"field": "label"}}}
    label = {
        "type": "text",
        "angle": 270,
        "align": "right",
        "dx": -3,
        "dy": 8,
        "y": 0,
        "clip": True,
    }
    return [
        lines,
        *[area] * band,
        *[_least_span(quantity)] * bool(quantity.least_span),
        events | {"mark": {"type": "rule", "color": "#777", "strokeDash": [3, 3], "clip": True}},
        events
        | {"mark": label | {"color": "#444", "fontSize": 11, "limit": 200}}
        | {"encoding": {"x": x, "text": {"field": "label"}}},
    ]


def _least_span(quantity: Quantity) -> Spec:
    """An invisible mark about the mean, which the axis must hold."""
    half, (mean, low, high) = quantity.least_span / 2, (f"{quantity.field}{k}" for k in range(3))
    return {
        "transform": [
            {"aggregate": [{"op": "mean", "field": quantity.field, "as": mean}]},
            {"filter": f"isValid(datum.{mean})"},
            {"calculate": f"datum.{mean} - {half}", "as": low},
            {"calculate": f"datum.{mean} + {half}", "as": high},
        ],
        "mark": {"type": "rule", "opacity": 0},
        "encoding": {"y": _vertical(quantity) | {"field": low}, "y2": {"field": high}},
    }


def curves(series: Sequence[str], time: TimeAxis, quantity: Quantity, band: bool = False) -> Spec:
    return chart(300, layer=_curves(series, time, quantity, (ZOOM, _PICK), band))


def with_readings(spec: Spec, time: TimeAxis, quantity: Quantity) -> Spec:
    """Adds the dataset "readings" to `curves`, as dots."""
    encoding = {"x": time.encoding(), "y": _vertical(quantity)}
    dots = {
        "data": {"name": "readings"},
        "mark": {"type": "circle", "size": 20, "color": "#8a6d3b", "opacity": 0.7, "clip": True},
        "encoding": encoding | {"tooltip": _tips(quantity.field) + time.tooltips()},
    }
    return spec | {"layer": [*spec["layer"], dots]}


def side_by_side(series: Sequence[str], time: TimeAxis, quantities: Sequence[Quantity]) -> Spec:
    panels = [
        {"layer": _curves(series, time, quantity, [] if place else [_PICK], band=False)}
        | {"width": WIDTH // 2 - 36, "height": 220}
        for place, quantity in enumerate(quantities)
    ]
    return chart(None, hconcat=panels)


def solve_times(series: Sequence[str], time: TimeAxis) -> Spec:
    quantity = Quantity("ms", "time taken (ms)")
    limit = {"data": {"name": "limits"}, "encoding": {"y": (y := _vertical(quantity))}}
    rule = limit | {"mark": {"type": "rule", "color": ALARM_RED, "strokeDash": [4, 4]}}
    label = limit | {
        "mark": {"type": "text", "color": ALARM_RED, "align": "left", "dx": 4, "dy": 9, "x": 0},
        "encoding": {"y": y, "text": {"field": "label"}},
    }
    return chart(240, layer=[*_curves(series, time, quantity, (ZOOM, _PICK), False), rule, label])


def timeline(lanes: Sequence[str], time: TimeAxis, first: float, stop: float) -> Spec:
    x = time.encoding("first")
    encoding = {
        "x": x | {"scale": x["scale"] | {"domainMin": first, "domainMax": stop}},
        "x2": {"field": "stop"},
        "y": {"field": "lane", "type": "nominal", "title": None, "sort": list(lanes)}
        | {"axis": {"labelLimit": 240}},
        "color": {"field": "kind", "type": "nominal", "title": None}
        | {"scale": {"scheme": "tableau20"}, "legend": {"orient": "bottom", "columns": 8}},
        "tooltip": [{"field": field} for field in ("kind", "what", "steps")],
    }
    mark = {"type": "bar", "minBandSize": 2, "opacity": 0.85, "clip": True}
    return chart(max(24 * len(lanes), 24), mark=mark, encoding=encoding)


def sweep(series: Sequence[str], variants: Sequence[str]) -> Spec:
    y, colour = _vertical(RMSE), _style(series)["color"] | {"legend": {}}
    shared = {
        "x": {"field": "variant", "type": "nominal", "title": None, "sort": list(variants)}
        | {"axis": {"labelAngle": 0 if len(variants) < 7 else -40, "labelLimit": 260}},
        "xOffset": {"field": "series", "sort": list(series)},
        "color": colour,
    }
    bars = {"mark": "rule", "encoding": {"y": y | {"field": "low"}, "y2": {"field": "high"}}}
    points = {
        "mark": {"type": "circle", "size": 60, "opacity": 1},
        "encoding": {"y": y, "tooltip": _tips("rmse", "low", "high")},
    }
    return chart(300, encoding=shared, layer=[bars, points])
