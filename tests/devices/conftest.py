"""The estimator's side against mock equipment, in this process, with real sockets and SQLite."""

import asyncio
import logging

import numpy as np
import pytest
from pypower.api import case14, ppoption, runpf

from gridloop.commands.options import load
from gridloop.loop.estimation import estimate
from gridloop.wire.addresses import Addresses

# PYPOWER's 14 buses, which have no base voltage there, at 110 kV.
_CASE = case14()
_CASE["bus"][:, 9] = 110


class Lab:
    def __init__(self, shell, caplog):
        self.shell, self._caplog = shell, caplog
        solved, _ = runpf(_CASE, ppoption(VERBOSE=0, OUT_ALL=0))
        self.kv = 110 * solved["bus"][:, 7]
        self.volts = 1e3 * self.kv / 3**0.5 * np.exp(1j * np.radians(solved["bus"][:, 8]))
        self.mw, self.mvar = solved["branch"][:, 13], solved["branch"][:, 14]
        tables = (
            f"mpc.{name} = [\n" + ";\n".join(" ".join(map(str, row)) for row in _CASE[name].tolist()) + "];\n"
            for name in ("bus", "gen", "branch")
        )  # fmt: skip
        shell.write("lab.m", "mpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(tables))

    def scenario(self, steps, period, text):
        head = f'case = "lab.m"\nsteps = {steps}\nestimators = ["wls"]\nclock.period_s = {period}\n'
        return self.shell.write("lab.toml", head + text)

    def estimate(self, steps, period, text, on_step=lambda step: None):
        """Returns the warnings."""
        folder = self.shell.folder
        plan = load(str(folder / self.scenario(steps, period, text)), None).plan
        self._caplog.clear()
        db, nowhere = str(folder / "gridloop.db"), Addresses("127.0.0.1", 1, 1, None)
        asyncio.run(estimate(plan, db, nowhere, lambda *_: None, on_step))
        records = [
            record for record in self._caplog.records if record.name.startswith("gridloop.wire")
        ]
        return [record.getMessage() for record in records if record.levelno >= logging.WARNING]

    def readings(self, step):
        query = "SELECT meter, coalesce(value, quality) FROM measurements WHERE step = ?"
        return dict(self.shell.sql(query, step))


@pytest.fixture
def lab(shell, caplog):
    return Lab(shell, caplog)
