import json

from tests.commands import table

FAULTS = """faults=[
    {kind="reversed", meters=["p_branch1_from"], start=4, stop=8},
    {kind="drift", meters=["vm_bus9"], sigmas=3, start=10, stop=16},
    {kind="breaker", branch=3, start=18, stop=20},
    {kind="false-data", buses=[13], va_deg=1, start=24},
]"""


def test_alarms_are_stored_scored_printed_and_found_again_offline(shell):
    printed = shell.run("run", "ieee14", "--steps", 28, "--set", FAULTS).stdout
    assert all(name in printed for name in ("p_branch1_from", "vm_bus9", "branch3", "bus13"))
    assert shell.sql("SELECT kind, target, min(step), max(step) FROM alarms GROUP BY 1, 2 ORDER BY 3") == [
        ("meter", "p_branch1_from", 4, 7),
        ("meter", "vm_bus9", 11, 15),
        ("breaker", "branch3", 18, 19),
        ("innovation", "bus13", 24, 24),
    ]  # fmt: skip
    query = "SELECT estimator, alarmed_scans, false_alarm_scans, precision, recall, mean_delay_steps FROM detection ORDER BY 1"
    assert shell.sql(query) == [
        ("ekf", 0, 0, None, 0.0, None),
        ("sdr-mhe", 12, 0, 1.0, 1.0, 0.25),
        ("wls", 0, 0, None, 0.0, None),
    ]
    faults = json.loads(shell.run("score", "--json").stdout)["faults"]
    assert [f["delay_steps"] for f in faults if f["estimator"] == "sdr-mhe"] == [0, 1, 0, 0]

    shell.write("scans.csv", shell.run("export").stdout)
    solve = "solve", "case14", "scans.csv", "--scenario", "ieee14", "--alarms"
    warned = shell.run(*solve, "alarms.csv").stderr
    assert "step 4 and 3 more up to 7: bad meter p_branch1_from rejected" in warned
    assert "reversed?" in warned
    assert "the breaker of branch3 is taken to be closed" in warned
    listed = table((shell.folder / "alarms.csv").read_text())
    stored = shell.sql("SELECT step, kind, target FROM alarms ORDER BY step")
    assert [(int(row["step"]), row["kind"], row["target"]) for row in listed] == stored
    assert "an input of the command" in shell.refuse(*solve, "scans.csv")

    shell.sql("INSERT INTO alarms VALUES (1, 'sdr-mhe', 1, 'vm_bus1', 'meter', 1, 5, 1)")
    shell.sql("DELETE FROM alarms WHERE step IN (4, 5)")
    assert shell.sql(query)[1] == ("sdr-mhe", 11, 1, 9 / 10, 9 / 11, 0.75)
