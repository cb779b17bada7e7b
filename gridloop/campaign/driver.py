"""Finds the runs that a campaign still lacks, has them made, and stores each one whole."""

import hashlib
import json
import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from gridloop.campaign.later_keys import drop_unused_keys
from gridloop.campaign.sweeps import Variant
from gridloop.campaign.trial import Outcome, Parcel, Trial
from gridloop.loop.recording import describe_fully, new_token
from store import campaigns
from store.database import Database
from store.packs import store_batch
from store.removal import delete_rows_of
from store.runs import Storage, begin_run, end_run, restate_origin

logger = logging.getLogger(__name__)

Runner = Callable[[Iterator[Trial]], Generator[tuple[Trial, Outcome], None, None]]

_BATCHES_AT_ONCE, _MOST_WARNINGS = 2000, 10


class Campaign:
    """A campaign in a database. The same settings resume a stored one, unless `fresh`.

    With `retry`, its failed runs are made again, and each is replaced when the new one is stored.
    """

    def __init__(
        self,
        database: Database,
        variants: Sequence[Variant],
        runs: int,
        command: str,
        fresh: bool,
        retry: bool,
    ) -> None:
        self._database, self._variants = database, variants
        self._parcels = [Parcel.of(variant.setup) for variant in variants]
        setup = variants[0].setup
        first = setup.scenario.seed
        wanted = campaigns.Description(
            self._fingerprint(), setup.plan.name, first, runs, command,
            [(variant.label, variant.values) for variant in variants],
        )  # fmt: skip
        self.id = campaigns.open_campaign(database, wanted, fresh)
        known = {(r["variant"], r["seed"]): r for r in campaigns.runs_of(database, self.id)}
        self._failed = {
            key: r["run_id"] for key, r in known.items() if r["status"] != "done" and retry
        }
        stored = known.keys() - self._failed.keys()
        # Seed by seed, so that a campaign that is cut short has as many runs of each variant.
        self.lacking = [
            (variant, seed)
            for seed in range(first, first + runs)
            for variant in range(len(variants))
            if (variant, seed) not in stored
        ]

    def run(self, runner: Runner, on_run: Callable[[int], None]) -> None:
        trials = (Trial(variant, seed, self._parcels[variant]) for variant, seed in self.lacking)
        failures, said = 0, set[str]()
        with closing(runner(trials)) as outcomes:
            for count, (trial, outcome) in enumerate(outcomes):
                self._store(trial, outcome)
                which = f"seed {trial.seed} {self._variants[trial.variant].label}".strip()
                if outcome.failure and (failures := failures + 1) <= _MOST_WARNINGS:
                    logger.warning("%s failed: %s", which, outcome.failure)
                for words in outcome.complaints:
                    if (gist := words.partition(":")[2]) not in said and len(said) < _MOST_WARNINGS:
                        said.add(gist)
                        logger.warning("%s, %s", which, words)
                on_run(count)

    def _store(self, trial: Trial, outcome: Outcome) -> None:
        run = describe_fully(self._variants[trial.variant].setup.with_seed(trial.seed), new_token())
        run = replace(run, storage=storage_in_campaign(run.storage))
        with self._database.writing() as connection:
            if failed := self._failed.get((trial.variant, trial.seed)):
                delete_rows_of(connection, failed)
            if not campaigns.lacks_run(connection, self.id, trial.variant, trial.seed):
                return  # the same command, in another process, was quicker
            run_id = begin_run(connection, run, "campaign")
            restate_origin(connection, run_id, outcome.started_at, outcome.versions)
            for first in range(0, len(outcome.rows), _BATCHES_AT_ONCE):
                batch = outcome.rows[first : first + _BATCHES_AT_ONCE]
                store_batch(connection, batch, run_id, run.storage.packed)
            end_run(connection, run_id, "failed" if outcome.failure else "done", outcome.failure)
            campaigns.add_run(connection, self.id, trial.variant, trial.seed, run_id)

    def _fingerprint(self) -> str:
        """A hash of all that decides a result: the settings, and the files that they name."""
        digest = hashlib.sha256()
        for variant, parcel in zip(self._variants, self._parcels, strict=True):
            setup, plan = variant.setup, variant.setup.plan
            settings, generators = setup.settings, plan.case.generators
            q_limits = settings["dynamics"]["q_limits"]
            drop_unused_keys(settings)
            if plan.case.q_limits if q_limits is None else q_limits:
                digest.update(generators.q_min.tobytes() + generators.q_max.tobytes())
            facts = plan.name, variant.values, settings, plan.case.digest, repr(plan.meters)
            digest.update(json.dumps([*facts, plan.devices], sort_keys=True).encode())
            digest.update(parcel.code)
            digest.update("".join(repr(p) for rtu in plan.rtus for p in rtu.listed).encode())
            digest.update(setup.profiles.digest if setup.profiles else b"")
            if setup.scenario.dynamics.kind.swings:
                sizes = generators.rating, generators.p_max, generators.source_impedance
                digest.update(repr(setup.dyr and setup.dyr.records).encode())
                digest.update(b"".join(size.tobytes() for size in sizes))
        return digest.hexdigest()


def storage_in_campaign(in_loop: Storage) -> Storage:
    """No loop waits for a campaign's rows, so it packs only on request."""
    return Storage(in_loop.form == "packed", in_loop.form)
