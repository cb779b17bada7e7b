"""A campaign's scores with their confidence intervals, and paired comparisons.

The unit is one run's RMSE. Runs with the same seed saw the same grid and noise, so their
differences have far less scatter than the scores themselves. Intervals are Student's, at 95%.
"""

from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import stdtr, stdtrit

from grid.arrays import Floats
from store import campaigns
from store.database import Database
from store.runs import estimators_of

Scores = dict[tuple[str, str], dict[int, float]]  # by variant and estimator, then by seed


def half_width(samples: Floats) -> Floats:
    """Of the interval for the mean over the first axis. NaN for a single sample."""
    if (count := len(samples)) < 2:
        return np.full(samples.shape[1:], np.nan)
    return stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def summarise(database: Database, campaign_id: int | None) -> dict[str, Any]:
    """Failed runs are listed, and left out of every figure."""
    campaign = campaigns.find_campaign(database, campaign_id)
    runs = campaigns.runs_of(database, campaign["campaign_id"])
    labels = campaigns.variant_labels(database, campaign["campaign_id"])
    done = {run["run_id"]: run for run in runs if run["status"] == "done"}
    scores: Scores = defaultdict(dict)
    for run in {run["variant"]: run for run in done.values()}.values():
        scores |= {(labels[run["variant"]], e): {} for e in estimators_of(database, run["run_id"])}
    for row in campaigns.scores(database, campaign["campaign_id"]):
        if row["run_id"] in done:
            scores[labels[row["variant"]], row["estimator"]][row["seed"]] = row["rmse"]
    times = campaigns.timing(database, campaign["campaign_id"])
    first = next(iter(scores), ("", ""))[0]
    return {
        **{key: value for key, value in campaign.items() if key != "fingerprint"},
        "variants": labels,
        "done": len(done),
        "lacking": campaign["runs"] * len(labels) - len(runs),
        "failed": [
            {key: run[key] for key in ("run_id", "seed", "reason")}
            | {"variant": labels[run["variant"]]}
            for run in runs
            if run["status"] != "done"
        ],
        "scores": [
            {"variant": variant, "estimator": estimator, "runs": len(own)}
            | _mean("rmse", np.array(list(own.values())))
            | {"worst_rmse": max(own.values())}
            | times.get((labels.index(variant), estimator), {})
            for (variant, estimator), own in scores.items()
        ],
        "comparisons": [
            _compare(scores, (variant, other), (variant, one))
            for variant in labels
            for one, other in combinations([e for v, e in scores if v == variant], 2)
        ],
        "variant_comparisons": [
            _compare(scores, (variant, estimator), (first, estimator))
            for variant, estimator in list(scores)
            if variant != first
            and scores.get((first, estimator), {}).keys() & scores[variant, estimator]
        ],
    }


def headline(summary: dict[str, Any]) -> str:
    last = summary["first_seed"] + summary["runs"] - 1
    counts = {
        "done": summary["done"],
        "failed": len(summary["failed"]),
        "to go": summary["lacking"],
    }
    return "campaign {campaign_id}: {scenario}, seeds {first_seed} to {}, {}".format(
        last, ", ".join(f"{count} {word}" for word, count in counts.items() if count), **summary
    )


def _mean(name: str, samples: Floats) -> dict[str, float | None]:
    mean, half = float(samples.mean()), float(half_width(samples))
    low, high = (None, None) if np.isnan(half) else (mean - half, mean + half)
    return {name: mean, "low": low, "high": high}


def _compare(scores: Scores, own: tuple[str, str], against: tuple[str, str]) -> dict[str, Any]:
    seeds = sorted(scores[own].keys() & scores[against].keys())
    differences = np.array([scores[own][seed] - scores[against][seed] for seed in seeds])
    p_value = None
    if len(seeds) > 1 and (scatter := differences.std(ddof=1)) > 0:
        t = differences.mean() / scatter * np.sqrt(len(seeds))
        p_value = float(2 * stdtr(len(seeds) - 1, -abs(t)))
    return {
        "variant": own[0],
        "estimator": own[1],
        "against": against[against[0] == own[0]],
        "runs": len(seeds),
        **_mean("difference", differences),
        "wins": int((differences < 0).sum()),
        "p_value": p_value,
    }
