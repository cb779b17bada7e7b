"""Live figures of one bus, branch or meter: truth, readings and estimates, in its units."""

from dataclasses import replace

import numpy as np

from grid.arrays import Floats
from grid.equations import MeterModel
from grid.meters import ANGLE_KINDS, Meter
from grid.units import engineering_unit, unit_scale
from gridloop.pages import charts
from gridloop.pages.drawing import Drawing
from gridloop.pages.elements import Elements
from gridloop.pages.figures import angles_deg, binned, over_time
from gridloop.pages.model import Dataset, Figure, Menu
from gridloop.pages.window import Window
from store import series
from store.history import Networks

_BAND_SIGMAS, _LEAST_SPAN_PU = 1.96, 0.002
_NAMES = {
    **{"vm": "voltage", "vm2": "squared voltage", "va": "voltage angle"},
    **{"p": "active power", "q": "reactive power", "im": "current", "ia": "current angle"},
}
_UNITS = {"deg": "°", "kV2": "kV²"}


def detail_figures(
    drawing: Drawing, elements: Elements, window: Window, element: int
) -> list[Figure]:
    """One figure for a meter, P and Q for a branch, or magnitude and angle for a bus.

    The first has a menu of what is around that element.
    """
    meter, figures = elements.meter(element), []
    host = elements.host(meter) if meter else element
    on_host = {
        k - elements.first_meter: elements.meters[k - elements.first_meter]
        for k in elements.meters_on(host)
    }
    if meter is not None:
        quantities = [meter]
    elif host >= elements.first_branch:
        end = next((m.end for m in on_host.values() if m.kind == "p"), None) or "from"
        quantities = [
            Meter(kind, 1.0, None, host - elements.first_branch + 1, end) for kind in ("p", "q")
        ]
    else:
        quantities = [Meter(kind, 1.0, int(drawing.grid.numbers[host])) for kind in ("vm", "va")]
    for name, quantity in zip(("detail", "second detail"), quantities, strict=False):
        alike = {
            k: m for k, m in on_host.items() if (m.kind, m.end) == (quantity.kind, quantity.end)
        }
        read = {element - elements.first_meter: meter} if meter else alike
        figures.append(_figure(drawing, window, name, quantity, host, read))
    around = elements.around(element)
    menu = Menu("element", list(map(elements.label, around)), {around.index(element): {}}, around)
    return [replace(figures[0], title="", menu=menu, chosen=around.index(element)), *figures[1:]]


def _figure(
    drawing: Drawing,
    window: Window,
    name: str,
    quantity: Meter,
    host: int,
    meters: dict[int, Meter],
) -> Figure:
    """`meters` are those that read that quantity, by their positions in a scan."""
    case, steps, first = drawing.model, window.steps, int(not window.has_truth)
    values = _values(drawing, window, quantity, host)
    readings = [
        series.read_readings(drawing.database, drawing.run["run_id"], meter.name, k, steps)
        for k, meter in meters.items()
    ]
    sigmas, band_words = _sigmas(drawing, window, quantity, host, values)
    is_angle, stacked = quantity.kind in ANGLE_KINDS, np.array([*values, *readings])
    unit = engineering_unit(case, quantity) if case else "deg" if is_angle else "pu"
    size = 1 / unit_scale(case, quantity, unit) if case else np.degrees(1) if is_angle else 1
    shown, dots = np.split(angles_deg(stacked) if is_angle else size * stacked, [len(values)])
    half = _BAND_SIGMAS * size * sigmas
    curves = {"value": shown[first:], "low": (shown - half)[first:], "high": (shown + half)[first:]}
    axis = charts.Quantity(
        "value", f"{_NAMES[quantity.kind]} ({_UNITS.get(unit, unit)})", _LEAST_SPAN_PU * size
    )
    names = [charts.TRUTH, *window.estimators][first:]
    spec = charts.with_readings(
        charts.curves(names, drawing.time, axis, band=True), drawing.time, axis
    )
    data = over_time(drawing, steps, 1, curves, names)
    data["readings"] = Dataset(
        drawing.time.index(steps), {"value": dots}, [meter.name for meter in meters.values()]
    )
    words = [f"At the {quantity.end} end."] if quantity.row else []
    if case and quantity.kind not in ("vm", "vm2", "va") and quantity.bus in case.buses.busbars:
        words.append("The curves include the busbars that closed switches join to it.")
    if np.isfinite(dots).any():
        words.append("Dots are readings.")
    words.append(band_words)
    return Figure(name, _NAMES[quantity.kind].capitalize(), " ".join(words), spec, data)


def _values(drawing: Drawing, window: Window, quantity: Meter, host: int) -> Floats:
    """What such a meter would read without error: per-unit, by series and step."""
    if quantity.kind in ("vm", "va") and not quantity.row:
        v = window.voltages[..., host]
        return np.abs(v) if quantity.kind == "vm" else np.where(v != 0, np.angle(v), np.nan)
    assert drawing.model is not None
    found, model = np.full(window.voltages.shape[:2], np.nan), MeterModel(drawing.model, [quantity])
    for row, name in enumerate((None, *window.estimators)):
        networks = Networks(
            drawing.database, drawing.run["run_id"], name, drawing.model, int(window.steps[0])
        )
        for part, case, topology in networks.stretches(window.steps.tolist()):
            model = model.under(topology, case)
            found[row, part] = [
                model.values(v[drawing.columns])[0] for v in window.voltages[row, part]
            ]
    return found


def _sigmas(
    drawing: Drawing, window: Window, quantity: Meter, host: int, values: Floats
) -> tuple[Floats, str]:
    """The band's σ by series and step, and its caption. Only the first estimator has a band."""
    sigmas = np.full(values.shape, np.nan)
    if not window.estimators:
        return sigmas, "No estimator has stored readings here."
    name, grid = window.estimators[0], drawing.grid
    if quantity.kind in ("vm", "va") and not quantity.row:
        bars = series.read_error_bars(
            drawing.database, drawing.run["run_id"], name, window.steps, grid.numbers
        )
        sigmas[1] = bars[:, host, int(quantity.kind == "va")]
        if np.isfinite(sigmas).any():
            return sigmas, f"The band is the 95% error bar of {name}."
    if not window.has_truth:
        return sigmas, "With error_bars = true, an estimator's voltages have a band."
    errors = values[1] - values[0]
    errors = np.angle(np.exp(1j * errors)) if quantity.kind in ANGLE_KINDS else errors
    sigmas[1] = np.sqrt(binned(errors**2, len(errors)))
    return sigmas, f"The band is {_BAND_SIGMAS} times the RMS error of {name}."
