"""The scans that `gridloop calibrate` takes from a run, and what it prints."""

from collections.abc import Iterator, Sequence

import numpy as np

from estimator.calibration.averaging import FULL_SCAN
from estimator.calibration.batch import Calibrated
from estimator.calibration.search import Calibration
from grid.case import Case
from grid.errors import InputError
from grid.meters import Meter
from grid.parameters import PARAMETERS, has_parameter, values_of
from grid.readers.sheet import as_text, listed
from grid.scan import Scan
from store import history
from store.database import Database
from store.runs import find_run
from store.span import Span

_DETERMINED = 0.7  # a parameter counts as determined if its σ is below this share of its prior σ
_KEPT_READINGS = 50_000_000  # beyond these, every other scan is dropped, again and again


def stored_scans(
    db: str, run_id: int | None, case: Case, span: Span
) -> tuple[list[Meter], list[Scan]]:
    """The meters, and the scans that are nearly complete. The run's truth is not read."""
    with Database(db) as database:
        run = find_run(database, run_id)
        if run["case_hash"] != case.digest:
            cause = f"run {run['run_id']} is of {run['case_name']}, and {case.name} is another case"
            raise InputError(cause, database.label)
        meters, scans, stride = history.read_meters(database, run["run_id"]), [], 1
        fullest = count = 0
        for scan in history.read_scans(database, run, meters, case.topology):
            fullest = max(fullest, read := int(np.count_nonzero(~np.isnan(scan.values))))
            if span.first <= scan.step <= span.last and read >= FULL_SCAN * fullest:
                scans += [scan] * (count % stride == 0)
                count += 1
            if len(scans) * len(meters) > _KEPT_READINGS:
                scans, stride = scans[::2], 2 * stride
    return meters, scans


def _findings(case: Case, found: Calibration) -> np.ndarray:
    """By branch and parameter; "" where the case has none."""
    rival = np.isin(np.arange(case.n_branch), list(found.rivals))[:, None] & has_parameter(case)
    determined = found.sigmas < _DETERMINED * found.prior_sigmas
    return np.select(
        [
            ~has_parameter(case),
            found.evidence > 0,
            rival,
            determined & (found.spread_evidence > 0),
            determined,
        ],
        ["", "wrong", "suspect", "estimated", "confirmed"],
        "cannot be told",
    )


def parameter_rows(case: Case, found: Calibration) -> Iterator[Sequence[object]]:
    """The wrong ones first."""
    yield (
        *("branch", "from_bus", "to_bus", "name", "parameter", "in_case", "value", "sigma"),
        *("change_percent", "sigma_percent", "finding"),
    )
    branches, number, findings = case.branches, case.buses.number, _findings(case, found)
    places, before = np.argwhere(has_parameter(case)), values_of(case)
    for k, p in sorted(places.tolist(), key=lambda place: -found.evidence[*place]):
        value, sigma = before[k, p] * found.factors[k, p], found.sigmas[k, p]
        yield (
            *(k + 1, number[branches.from_bus[k]], number[branches.to_bus[k]]),
            *(as_text(branches.name[k] or branches.source_id[k]), PARAMETERS[p]),
            *(f"{before[k, p]:.6g}", f"{value:.6g}", f"{abs(value) * sigma:.2g}"),
            *(f"{100 * (found.factors[k, p] - 1):.2f}", f"{100 * sigma:.2f}", findings[k, p]),
        )


def summary(case: Case, result: Calibrated, scans: int) -> list[str]:
    found, findings = result.found, _findings(case, result.found)
    lines = [f"{result.scans:,} of {scans:,} scans are used"]
    for k, p in np.argwhere(found.evidence > 0).tolist():
        change, sigma = (
            100 * (found.factors[k, p] - 1),
            100 * found.sigmas[k, p] * found.factors[k, p],
        )
        lines.append(
            f"branch {k + 1}: {PARAMETERS[p]} is wrong; it changes by {change:+.1f}% ± {sigma:.1f}%"
        )
    if found.rivals:
        lines.append(
            f"the wrong one could as well be branch {listed([str(k + 1) for k in found.rivals])}"
        )
    if found.spread_evidence:
        lines.append(f"r, x and b are off by about {found.spread:.1%} all over the case")
    elif not found.evidence.any():
        lines.append("the readings show nothing wrong with the case")
    if result.bad_meters:
        lines.append(
            f"bad meters, which are left out: {listed([m.label for m in result.bad_meters])}"
        )
    undetermined, every = np.count_nonzero(findings == "cannot be told"), np.count_nonzero(findings)
    return [
        *lines,
        f"{undetermined:,} of {every:,} parameters cannot be told one by one from these readings",
    ]
