"""The Vega-Lite specification of a network diagram. Its colours mean the same in every run."""

from itertools import pairwise
from typing import NamedTuple

from gridloop.pages.charts import ALARM_RED, ZOOM, Spec, chart, number

DETAILED_BUSES = 150  # up to which numbers, arrows and meters are drawn
_FLOWS_WRITTEN = 30  # buses, up to which each branch has its MW beside it
_GREY = "#c3c7cc"


class Scale(NamedTuple):
    """Classes between fixed limits. The last colour is for what has no value."""

    title: str
    limits: tuple[float, ...]
    colours: tuple[str, ...]
    no_value: str = "dead or unobserved"

    @property
    def labels(self) -> list[str]:
        between = (f"{low:g} to {high:g}" for low, high in pairwise(self.limits))
        return [f"under {self.limits[0]:g}", *between, f"over {self.limits[-1]:g}", self.no_value]

    def classify(self, field: str) -> Spec:
        *classes, last, none = map(repr, self.labels)
        tests = (
            f"datum.{field} < {x} ? {label} : "
            for x, label in zip(self.limits, classes, strict=True)
        )
        return {
            "calculate": f"!isValid(datum.{field}) ? {none} : {''.join(tests)}{last}",
            "as": "class",
        }

    @property
    def encoding(self) -> Spec:
        scale = {"domain": self.labels, "range": list(self.colours)}
        return {"field": "class", "type": "nominal", "title": self.title, "scale": scale}


VOLTAGE = Scale(
    "voltage (pu)",
    (0.9, 0.95, 0.98, 1.02, 1.05, 1.1),
    ("#8c2d04", "#ec7014", "#fed98e", "#a8ddb5", "#9ecae1", "#4292c6", "#54278f", "#444"),
)
ERROR = Scale(
    "voltage error (pu)",
    (0.001, 0.003, 0.01, 0.03),
    ("#31a354", "#a1d99b", "#f7f0a0", "#fd8d3c", ALARM_RED, "#444"),
)
LOADING = Scale(
    "loading (% of rating)",
    (25, 50, 80, 100),
    ("#9ecae1", "#31a354", "#e0c200", "#fd8d3c", ALARM_RED, _GREY),
    "no rating, or unknown",
)


def network(n_bus: int, scale: Scale) -> Spec:
    """Of the datasets "main", which has the buses, "branches" and "meters"."""
    domain = [-0.03, 1.04] if n_bus > 60 else [-0.05, 1.07]
    at = {axis: number(axis, None, axis=None, scale={"domain": domain}) for axis in "xy"}
    layers = [*_branches(n_bus, at, scale is LOADING), _buses(n_bus, at, scale)]
    if n_bus <= DETAILED_BUSES:
        text = {"type": "text", "fontSize": 11 if n_bus < 60 else 9, "clip": True}
        numbers = {"mark": text | {"dy": -17 if n_bus < 60 else -11, "fontWeight": 600}}
        layers += [_meters(at), numbers | {"encoding": at | {"text": {"field": "bus"}}}]
    return chart(340 if n_bus < 20 else 560, layer=layers)


def _buses(n_bus: int, at: Spec, scale: Scale) -> Spec:
    """One outside its voltage limits has a red ring."""
    thin, coloured = 0.6 if n_bus <= DETAILED_BUSES else 0.2, scale is not LOADING
    title = scale.title if coloured else VOLTAGE.title

    def outside(value: object, otherwise: object) -> Spec:
        return {"condition": {"test": "datum.outside > 0", "value": value}, "value": otherwise}

    return {
        "params": [ZOOM],
        "transform": [scale.classify("value")] * coloured,
        "mark": {"type": "circle", "opacity": 1, "clip": True, "cursor": "pointer"}
        | {"size": min(max(12_000 / n_bus, 14 + 8 * coloured), 360)},
        "encoding": {
            **at,
            "color": scale.encoding if coloured else {"value": "white"},
            "stroke": outside(ALARM_RED, "#555"),
            "strokeWidth": outside(5 * thin + 0.5, thin),
            "order": number("value" if scale is ERROR else "outside", None),
            "tooltip": [{"field": "label", "title": "bus"}, number("value", title, format=".4~g")],
        },
    }


def _branches(n_bus: int, at: Spec, by_loading: bool) -> list[Spec]:
    """Wider for more active power, with an arrow along it. An overloaded one is red."""
    detailed, data = n_bus <= DETAILED_BUSES, {"data": {"name": "branches"}}
    overloaded = {
        "condition": {"test": "datum.loading > 100", "value": ALARM_RED},
        "value": "#9aa0a6",
    }
    tips = [
        {"field": "label", "title": "branch"},
        number("mw", "active power (MW)", format=",.1f"),
        number("loading", LOADING.title, format=".0f"),
    ]
    ends = {**at, "x2": {"field": "x2"}, "y2": {"field": "y2"}, "tooltip": tips}
    widths = (1.2, 5) if detailed else (0.5, 3)
    line = data | {
        "transform": [LOADING.classify("loading")],
        "mark": {"type": "rule", "clip": True, "cursor": "pointer"},
        "encoding": {
            **ends,
            "stroke": LOADING.encoding if by_loading else overloaded,
            "strokeWidth": number(
                "share", None, legend=None, scale={"domain": [0, 1], "range": widths}
            ),
            "strokeDash": {
                "condition": {"test": "datum.closed < 1", "value": [4, 4]},
                "value": [1, 0],
            },
        },
    }
    if not detailed:
        return [line]
    target = {
        "type": "rule",
        "strokeWidth": 10,
        "opacity": 0.001,
        "clip": True,
        "cursor": "pointer",
    }
    bearing = "atan2((datum.x2 - datum.x) * width, (datum.y2 - datum.y) * height) * 180 / PI"
    middle = [
        {"filter": "datum.closed > 0 && isValid(datum.mw) && abs(datum.mw) >= 0.001"},
        {"calculate": f"{bearing} + (datum.mw < 0 ? 180 : 0)", "as": "bearing"},
        *({"calculate": f"(datum.{axis} + datum.{axis}2) / 2", "as": axis} for axis in "xy"),
        {"calculate": "format(abs(datum.mw), ',.3~r') + ' MW'", "as": "written"},
    ]
    arrow = {"type": "point", "shape": "M0 -1L0.7 1L-0.7 1Z", "filled": True, "color": "#5f6368"}
    arrows = {
        "mark": arrow | {"size": 90 if n_bus <= _FLOWS_WRITTEN else 40, "opacity": 1, "clip": True},
        "encoding": at | {"angle": number("bearing", None, scale=None), "tooltip": tips},
    }
    written = {
        "mark": {"type": "text", "fontSize": 10, "dy": 13, "color": "#444", "clip": True},
        "encoding": at | {"text": {"field": "written"}},
    }
    marks = [arrows, *[written] * (n_bus <= _FLOWS_WRITTEN)]
    return [
        line,
        data | {"mark": target, "encoding": ends},
        *(data | {"transform": middle} | mark for mark in marks),
    ]


def _meters(at: Spec) -> Spec:
    """A square for each place that has some. It is red while one of them has an alarm."""
    return {
        "data": {"name": "meters"},
        "mark": {"type": "square", "size": 34, "opacity": 1, "stroke": "#555", "strokeWidth": 0.6}
        | {"clip": True, "cursor": "pointer"},
        "encoding": {
            **at,
            "fill": {
                "condition": {"test": "datum.alarm > 0", "value": ALARM_RED},
                "value": "white",
            },
            "tooltip": {"field": "label"},
        },
    }
