"""A campaign's scores with their confidence intervals, and paired comparisons.

The unit is one run's RMSE. Runs with the same seed saw the same grid and noise, so their
differences have far less scatter than the scores themselves. Intervals are Student's, at 95%.
"""

from collections import Counter, defaultdict
from itertools import combinations
from statistics import fmean
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from grid.arrays import Floats
from grid.case import Case
from gridloop.scoring.summary import measure
from store import campaigns
from store.database import Database
from store.models import read_model
from store.runs import estimators_of, find_run
from store.span import Span

Key = tuple[str, str]  # a variant and an estimator
Scores = dict[Key, dict[int, float]]  # then by seed


def half_width(samples: Floats) -> Floats:
    """t(0.975, n - 1) s / √n, for the mean over the first axis. NaN for a single sample."""
    if (count := len(samples)) < 2:
        return np.full(samples.shape[1:], np.nan)
    return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def summarise(database: Database, campaign_id: int | None, span: Span) -> dict[str, Any]:
    """Failed runs are listed, and left out of every figure.

    So is a run for an estimator that made no estimate of its own in it.
    """
    campaign = campaigns.find_campaign(database, campaign_id)
    runs = campaigns.runs_of(database, campaign["campaign_id"])
    labels = campaigns.variant_labels(database, campaign["campaign_id"])
    done = {run["run_id"]: run for run in runs if run["status"] == "done"}
    span.check(max((run["steps"] for run in runs), default=span.first + 1))
    times = campaigns.timing(database, campaign["campaign_id"], span)
    scores: Scores = {}
    for run in {run["variant"]: run for run in done.values()}.values():
        scores |= {(labels[run["variant"]], e): {} for e in estimators_of(database, run["run_id"])}
    scores |= {key: {} for v, e in times if (key := (labels[v], e)) not in scores}
    for row in campaigns.scores(database, campaign["campaign_id"], span):
        if row["run_id"] in done:
            scores[labels[row["variant"]], row["estimator"]][row["seed"]] = row["rmse"]
    errors, packed, due = _errors(database, list(done.values()), labels, span)
    for key, by_seed in packed.items():
        scores[key] |= by_seed
    rows = {
        key: _score(key, by_seed, times[labels.index(key[0]), key[1]], due[key[0]])
        | errors.get(key, {})
        for key, by_seed in scores.items()
        if (labels.index(key[0]), key[1]) in times
    }
    first = next(iter(scores), ("", ""))[0]
    within = [
        ((variant, other), (variant, one))
        for variant in labels
        for one, other in combinations([e for v, e in scores if v == variant], 2)
    ]
    across = [((variant, e), (first, e)) for variant, e in scores if variant != first]

    def compared(pairs: list[tuple[Key, Key]]) -> list[dict[str, Any]]:
        return [
            _compare(scores, key, against)
            | {"fallback_share": rows[key]["fallback_share"]}
            | {"against_fallback_share": rows[against]["fallback_share"]}
            for key, against in pairs
            if scores[key].keys() & scores.get(against, {})
        ]

    return {
        **{key: value for key, value in campaign.items() if key != "fingerprint"},
        **span.bounds,
        "variants": labels,
        "done": len(done),
        "lacking": campaign["runs"] * len(labels) - len(runs),
        "failed": [
            {key: run[key] for key in ("run_id", "seed", "reason")}
            | {"variant": labels[run["variant"]]}
            for run in runs
            if run["status"] != "done"
        ],
        "scores": list(rows.values()),
        "comparisons": compared(within),
        "variant_comparisons": compared(across),
    }


def headline(summary: dict[str, Any]) -> str:
    last = summary["first_seed"] + summary["runs"] - 1
    counts = {
        "done": summary["done"],
        "failed": len(summary["failed"]),
        "to go": summary["lacking"],
    }
    facts = [f"{count} {word}" for word, count in counts.items() if count]
    facts += filter(None, [Span.of(summary.get("from_step"), summary.get("to_step")).words])
    return "campaign {campaign_id}: {scenario}, seeds {first_seed} to {}, {}".format(
        last, ", ".join(facts), **summary
    )


def _score(key: Key, by_seed: dict[int, float], times: dict[str, Any], due: int) -> dict[str, Any]:
    """`due` is the number of steps of the variant's runs."""
    row: dict[str, Any] = {"variant": key[0], "estimator": key[1], "runs": len(by_seed)}
    row |= dict.fromkeys(("rmse", "low", "high", "worst_rmse"))
    if by_seed:
        row |= _mean("rmse", np.array(list(by_seed.values()))) | {
            "worst_rmse": max(by_seed.values())
        }
        row["low"] = row["low"] and max(row["low"], 0.0)
    shares = {"fallback_share": times["fallbacks"] / due, "skipped_share": 1 - times["steps"] / due}
    return row | times | shares | {"own_steps": times["steps"] - times["fallbacks"]}


def _errors(
    database: Database, runs: list[dict[str, Any]], labels: list[str], span: Span
) -> tuple[dict[Key, dict[str, float]], Scores, Counter[str]]:
    """Reads each run's voltages, for what the views do not give.

    Returns the means over the runs of the errors other than the RMSE, the RMSE of the packed runs,
    and by variant the number of steps.
    """
    packed: Scores = defaultdict(dict)
    found: dict[Key, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    models, due = dict[str, Case | None](), Counter[str]()
    for member in runs:
        run, label = find_run(database, member["run_id"]), labels[member["variant"]]
        due[label] += len(range(run["steps"])[span.first : span.last + 1])
        if label not in models:
            models[label] = read_model(database, run)
        accuracy = measure(database, run, span, models[label], {})
        for name, errors in {e: accuracy.of(e) for e in accuracy.sums}.items() if accuracy else ():
            if run["packed"] and errors:
                packed[label, name][member["seed"]] = errors["rmse"]
            for key in errors.keys() - {"rmse", "max_error", "smoothed_rmse"}:
                found[label, name][key].append(errors[key])
    means = {
        key: {figure: fmean(values) for figure, values in sorted(by_figure.items())}
        for key, by_figure in found.items()
    }
    return means, packed, due


def _mean(name: str, samples: Floats) -> dict[str, float | None]:
    mean, half = float(samples.mean()), float(half_width(samples))
    low, high = (None, None) if np.isnan(half) else (mean - half, mean + half)
    return {name: mean, "low": low, "high": high}


def _compare(scores: Scores, key: Key, against: Key) -> dict[str, Any]:
    """A paired t-test on the differences d by seed: t = mean(d) √n / s(d), two-sided."""
    seeds = sorted(scores[key].keys() & scores[against].keys())
    differences = np.array([scores[key][seed] - scores[against][seed] for seed in seeds])
    p_value = None
    if len(seeds) > 1 and (scatter := differences.std(ddof=1)) > 0:
        t = differences.mean() / scatter * np.sqrt(len(seeds))
        p_value = float(2 * stdtr(len(seeds) - 1, -abs(t)))
    return {
        "variant": key[0],
        "estimator": key[1],
        "against": against[1] if against[0] == key[0] else against[0],  # whichever differs
        "runs": len(seeds),
        **_mean("difference", differences),
        "wins": int((differences < 0).sum()),
        "p_value": p_value,
    }
