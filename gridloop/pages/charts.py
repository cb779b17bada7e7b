"""The Vega-Lite specifications. A browser draws them for the pages, and vl-convert for files."""

from collections.abc import Sequence
from typing import Any

Spec = dict[str, Any]

TRUTH = "true state"
WIDTH = 900
# Okabe and Ito's colours, which readers with colour blindness can tell apart, and then some more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c6d31")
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
_ZOOM = {
    "name": "zoom",
    "select": {"type": "interval", "zoom": "wheel![event.ctrlKey]"},
    "bind": "scales",
}

# A click in the legend leaves only that estimator, and the axes then fit it.
_PICK = {"name": "pick", "select": {"type": "point", "fields": ["series"]}, "bind": "legend"}
_PICKED = {"filter": {"or": [{"param": "pick"}, {"field": "series", "equal": TRUTH}]}}


def _number(field: str, title: str | None, **more: Any) -> Spec:
    return {"field": field, "type": "quantitative", "title": title, **more}


def _step(field: str = "step") -> Spec:
    axis = {"format": "d", "tickMinStep": 1}
    return _number(field, "step", axis=axis, scale={"zero": False, "nice": False})


def over_time(spec: Any, basis: str) -> Any:
    """For data whose steps have been replaced by their times, in ms."""
    if isinstance(spec, list):
        return [over_time(own, basis) for own in spec]
    if not isinstance(spec, dict):
        return spec
    title = "time (UTC)" if basis == "utc" else "time"
    if spec.get("title") == "step":
        scale = {key: own for key, own in spec["scale"].items() if key != "zero"} | {"type": "utc"}
        axis = {"format": {"hours": "%H:%M", "minutes": "%H:%M", "date": "%d %b", "day": "%d %b"}}
        return spec | {"type": "temporal", "title": title, "scale": scale, "axis": axis}
    if spec.get("field") == "step":
        when = {"type": "temporal", "format": "%Y-%m-%d %H:%M:%S", "formatType": "utc"}
        return spec | when | {"title": title}
    return {key: over_time(own, basis) for key, own in spec.items()}


def _log(field: str, title: str) -> Spec:
    return _number(
        field, title, scale={"type": "log", "nice": False, "padding": 8}, axis={"format": "~g"}
    )


def _style(series: Sequence[str]) -> Spec:
    """An estimator has the same colour and dash in every figure, and the truth is black."""
    rank = {name: i for i, name in enumerate(name for name in series if name != TRUTH)}
    colours = [_COLOURS[rank[n] % len(_COLOURS)] if n in rank else "#222" for n in series]
    dashes = [_DASHES[rank.get(name, 0) % len(_DASHES)] for name in series]
    shared = {"field": "series", "type": "nominal", "title": None}
    return {
        "color": shared | {"scale": {"domain": list(series), "range": colours}},
        "strokeDash": shared | {"scale": {"domain": list(series), "range": dashes}},
    }


def _tips(*fields: str) -> list[Spec]:
    numbers = [{"field": f, "type": "quantitative", "format": ".6~g"} for f in fields]
    return [{"field": "series", "title": "of"}, *numbers]


def _lines(series: Sequence[str], y: Spec, *params: Spec) -> Spec:
    encoding = {"x": _step(), "y": y, "tooltip": _tips("step", y["field"]), **_style(series)}
    mark = {"type": "line", "strokeWidth": 1.6, "clip": True}
    return {"mark": mark, "encoding": encoding, "transform": [_PICKED], "params": list(params)}


def _whole(height: int | None, **body: Any) -> Spec:
    size = {"width": WIDTH, "height": height} if height else {}
    return {"config": _CONFIG, "background": "white", "data": {"name": "main"}, **size, **body}


def rmse_by_step(series: Sequence[str], band: bool) -> Spec:
    return _lines_in_bands(series, _log("rmse", "RMSE (pu)"), band)


def frequency(series: Sequence[str], title: str) -> Spec:
    return _lines_in_bands(series, _number("hz", title, scale={"zero": False}), band=True)


def _lines_in_bands(series: Sequence[str], y: Spec, band: bool) -> Spec:
    around = {"x": _step(), "y": y | {"field": "low"}, "y2": {"field": "high"}}
    area = {
        "mark": {"type": "area", "opacity": 0.18, "clip": True},
        "encoding": around | {"color": _style(series)["color"] | {"legend": None}},
        "transform": [_PICKED],
    }
    layers = [*([area] if band else []), _lines(series, y, _ZOOM, _PICK)]
    return _whole(
        300, layer=layers, resolve={"scale": {"color": "independent", "strokeDash": "independent"}}
    )


def traces(series: Sequence[str], polar: bool) -> Spec:
    parts = {"vm": "magnitude (pu)", "va": "angle (°)"}
    parts = parts if polar else {"re": "real part (pu)", "im": "imaginary part (pu)"}
    panels = [
        _lines(series, _number(field, title, scale={"zero": False}), *([] if place else [_PICK]))
        | {"width": WIDTH // 2 - 36, "height": 220}
        for place, (field, title) in enumerate(parts.items())
    ]
    derived = [
        {"calculate": "isValid(datum.re) ? hypot(datum.re, datum.im) : null", "as": "vm"},
        {
            "calculate": "isValid(datum.re) ? atan2(datum.im, datum.re) * 180 / PI : null",
            "as": "va",
        },
    ]
    return _whole(None, transform=derived if polar else [], hconcat=panels)


def solve_times(series: Sequence[str], title: str) -> Spec:
    y = _log("ms", title)
    limit = {"data": {"name": "limits"}, "encoding": {"y": y}}
    rule = limit | {"mark": {"type": "rule", "color": "#b00020", "strokeDash": [4, 4]}}
    label = limit | {
        "mark": {"type": "text", "color": "#b00020", "align": "left", "dx": 4, "dy": 9, "x": 0},
        "encoding": {"y": y, "text": {"field": "label"}},
    }
    return _whole(240, layer=[_lines(series, y, _ZOOM, _PICK), rule, label])


def network(n_bus: int, title: str, errors: bool) -> Spec:
    def place(field: str) -> Spec:
        return _number(
            field, None, axis=None, scale={"domain": [-0.03, 1.04] if n_bus > 60 else [-0.06, 1.1]}
        )

    at, small = {"x": place("x"), "y": place("y")}, n_bus <= 150
    scale = {"scheme": "yelloworangered", "zero": True}
    value = _number("value", title, scale=scale if errors else {"scheme": "viridis"})
    branches = {
        "data": {"name": "branches"},
        "mark": {"type": "rule", "strokeWidth": 1 if small else 0.5, "clip": True},
        "encoding": {
            **at,
            "x2": {"field": "x2"},
            "y2": {"field": "y2"},
            "stroke": {
                "condition": {"test": "datum.closed < 1", "value": "#0072b2"},
                "value": "#b4b4b4",
            },
            "strokeDash": {
                "condition": {"test": "datum.closed < 1", "value": [4, 3]},
                "value": [1, 0],
            },
        },
    }
    buses = {
        "params": [_ZOOM],
        "mark": {"type": "circle", "opacity": 1, "stroke": "#555", "clip": True}
        | {"size": min(max(14_000 / n_bus, 18), 420), "strokeWidth": 0.6 if small else 0.2},
        "encoding": {
            **at,
            "color": value | {"legend": {"format": ".3~g"}},
            "order": _number("value", None),
            "tooltip": [{"field": "label", "title": "bus"}, _number("value", title, format=".4~g")],
        },
    }
    numbers = {
        "mark": {"type": "text", "fontSize": 10, "dy": -16 if n_bus < 60 else -10, "clip": True},
        "encoding": at | {"text": {"field": "bus"}},
    }
    height = 300 if n_bus < 20 else 560
    return _whole(height, layer=[branches, buses, *([numbers] if small else [])])


def timeline(lanes: Sequence[str], first: float, stop: float) -> Spec:
    span = _step("first") | {"scale": {"domain": [first, stop], "nice": False}}
    encoding = {
        "x": span,
        "x2": {"field": "stop"},
        "y": {"field": "lane", "type": "nominal", "title": None, "sort": list(lanes)}
        | {"axis": {"labelLimit": 240}},
        "color": {"field": "kind", "type": "nominal", "title": None}
        | {"scale": {"scheme": "tableau20"}, "legend": {"orient": "bottom", "columns": 8}},
        "tooltip": [{"field": field} for field in ("kind", "what", "steps")],
    }
    mark = {"type": "bar", "minBandSize": 2, "opacity": 0.85, "clip": True}
    return _whole(max(24 * len(lanes), 24), mark=mark, encoding=encoding)


def sweep(series: Sequence[str], variants: Sequence[str]) -> Spec:
    y, colour = _log("rmse", "mean RMSE (pu)"), _style(series)["color"]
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
    return _whole(300, encoding=shared, layer=[bars, points])
