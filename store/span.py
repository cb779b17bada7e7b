"""The steps that a score covers, and the views narrowed to them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from grid.errors import InputError
from store.database import Database
from store.packs import LAST_STEP
from store.schema import view_query

# Events and faults are not narrowed, since the step before the first can explain an alarm.
_NARROWED = (
    "estimates",
    "smoothed",
    "solves",
    "alarms",
    "residuals",
    "warnings",
    "learned",
    "ticks",
    "scans",
)
_TABLE = re.compile(rf"\b(FROM|JOIN) ({'|'.join(_NARROWED)})\b")


@dataclass(frozen=True)
class Span:
    """From `first` to `last`, both included."""

    first: int = 0
    last: int = LAST_STEP

    @classmethod
    def of(cls, first: int | None, last: int | None) -> "Span":
        span = cls(min(first or 0, LAST_STEP), LAST_STEP if last is None else min(last, LAST_STEP))
        if span.first < 0 or span.last < span.first:
            raise InputError(f"there are no steps from {span.first} to {span.last}", "--from-step")
        return span

    @property
    def is_whole(self) -> bool:
        return self == Span()

    def check(self, steps: int) -> None:
        if self.first >= steps:
            raise InputError(f"found {self.first}; the last step is {steps - 1}", "--from-step")

    def check_within(self, run: Mapping[str, Any]) -> None:
        self.check(run["steps"])
        if not self.is_whole and self.first < run["first_kept"]:
            cause = f"the steps before {run['first_kept']} are kept only as sums, in past_scores"
            raise InputError(cause, "--from-step")

    @property
    def words(self) -> str:
        if self.last == LAST_STEP:
            return f"steps from {self.first}" * (not self.is_whole)
        return f"steps {self.first} to {self.last}"

    @property
    def bounds(self) -> dict[str, int | None]:
        """Its keys in a summary of results. There are none if it is whole."""
        last = None if self.last == LAST_STEP else self.last
        return {} if self.is_whole else {"from_step": self.first, "to_step": last}

    def view(self, name: str) -> str:
        """The SQL to put in a `query` in place of the view's name, so that it is narrowed too."""
        return name if self.is_whole else f"({view_query(name)}) {name}"

    def query(self, database: Database, sql: str, **parameters: object) -> list[dict[str, Any]]:
        """Runs `sql` as if the estimators' tables held only these steps."""
        if not self.is_whole:
            steps = f"step BETWEEN {self.first:d} AND {self.last:d}"
            inline = "NOT MATERIALIZED" if database.may_materialize else ""
            narrowed = (
                f"in_span_{table} AS {inline} (SELECT * FROM {table} WHERE {steps})"
                for table in sorted({table for _, table in _TABLE.findall(sql)})
            )
            # The sums of removed steps cannot be cut, so they count only for a whole run.
            sql = sql.replace("FROM past_scores p WHERE", "FROM past_scores p WHERE 1 = 0 AND")
            sql = f"WITH {', '.join(narrowed)} " + _TABLE.sub(r"\1 in_span_\2", sql)
        return database.query(sql, **parameters)


WHOLE = Span()
