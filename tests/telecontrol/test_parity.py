"""A run is the same over each protocol, and a campaign gives what the wire gives."""

import pytest

LINKS = (
    "links=[{kind='loss', rtus=[1, 2], probability=0.3}, {kind='outage', rtus=[3], start=4, stop=7},"
    "{kind='frozen', rtus=[4], start=5, stop=9}, {kind='restart', rtus=[5], start=8, stop=10},"
    "{kind='delay', rtus=[6], start=2, stop=4, delay_s=60}]"
)
EVENTS = "events=[{step=6, action='trip', branch=3}, {step=9, action='tap', branch=8, ratio=1.0}]"
TABLES = {
    "measurements": "step, meter, value, quality",
    "switching": "step, branch, closed, tap",
    "estimates": "estimator, step, bus, v_re, v_im",
}


def flags(*changes):
    common = "steps=14", "estimators=['wls', 'ekf']", "rtus.switches=true", LINKS, EVENTS
    return [f"--set={change}" for change in (*common, *changes)]


def stored(shell, run, db="gridloop.db"):
    return {
        name: sorted(shell.sql(f"SELECT {columns} FROM {name} WHERE run_id = ?", run, db=db))
        for name, columns in TABLES.items()
    }


def test_the_same_rows_over_all_three(shell):
    for protocol in ("modbus", "iec104", "dnp3"):
        shell.run("run", "ieee14", *flags(f"rtus.protocol={protocol}"))
    assert stored(shell, 1) == stored(shell, 2) == stored(shell, 3)
    assert {row[3] for row in stored(shell, 1)["measurements"]} == {"good", "missing", "stale"}
    assert len(stored(shell, 1)["switching"]) > 1


@pytest.mark.parametrize("protocol", ["iec104", "dnp3"])
def test_a_campaign_holds_values_as_the_wire_does(shell, protocol):
    changes = flags(f"rtus.protocol={protocol}", "rtus.deadband_sigmas=2")
    shell.run("run", "ieee14", *changes)
    shell.run("campaign", "ieee14", *changes, "--runs", 1, "-j", 1, "--db", "many.db")  # fmt: skip
    wire, campaign = stored(shell, 1), stored(shell, 1, "many.db")
    assert wire["measurements"] == campaign["measurements"]
    assert {row[3] for row in wire["measurements"]} == {"good", "held", "missing", "stale"}
    for one, other in zip(wire["estimates"], campaign["estimates"], strict=True):
        assert one == pytest.approx(other, abs=1e-9)
