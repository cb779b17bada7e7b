"""Logged readings from file to report, and stored runs as tables."""

import csv
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandapower as pp
import pytest
from scipy.io import savemat

from tests.commands import table
from tests.grid.test_pandapower import by_pandapower, metered, substation
from tests.grid.test_psse import station

START = datetime(2024, 7, 1, 12)
LOADS = """case = "{}"
steps = 8
estimators = ["sdr-mhe", "wls"]
dynamics = {{ model = "loads", shape = "flat", load_sigma = 0.0 }}
meters = [
    {{ kinds = ["p", "q"], branches = "all", sigma = 0.002 }},
    {{ kinds = ["p", "q", "vm"], buses = "all", sigma = 0.002 }},
]
"""


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


@pytest.fixture
def historian(shell):
    """pandapower's own results as a log, in which the load grows and one scan is lost."""
    net = substation()
    pp.to_json(net, str(shell.folder / "net.json"))
    tags = [("V", "vm", "Bar 20", "", "", 0.02, "kV"), ("Vhv", "vm", 5, "", "", 0.1, "kV")]
    tags += [
        (f"{k} {n}", k, "", n, "from", 0.005, u)
        for n in ("East", "Link", "Main")
        for k, u in (("p", "MW"), ("q", "Mvar"))
    ]
    rows, shell.nets = [("Timestamp", *(tag[0] for tag in tags))], []
    for minute in (0, 1, 2, 4, 5):
        net.load.scaling = 1 + minute
        by_pandapower(net)
        flows = [
            *net.res_line.loc[[12, 14], ["p_from_mw", "q_from_mvar"]].values.flat,
            *net.res_trafo.iloc[0, :2],
        ]
        rows.append(
            (START + timedelta(minutes=minute), 20 * net.res_bus.vm_pu[20], 110 * 1.02, *flows)
        )
    for name, lines in {
        "log.csv": rows,
        "tags.csv": [("name", "kind", "bus", "branch", "end", "sigma", "unit"), *tags],
    }.items():
        with (shell.folder / name).open("w", newline="") as file:
            csv.writer(file).writerows(lines)
    return net


def test_from_a_log_to_flows_and_a_report(shell, historian):
    done = shell.run(
        "solve",
        "net.json",
        "log.csv",
        "--meters",
        "tags.csv",
        "--method",
        "wls",
        "--timezone",
        "Europe/Berlin",
        "--db",
        "gridloop.db",
    )
    printed = table(done.stdout)
    assert (printed[-1]["step"], printed[-1]["time"]) == ("5", "2024-07-01 10:05:00Z")
    assert (
        shell.one("SELECT time_s FROM ticks WHERE step = 4")
        == datetime(2024, 7, 1, 10, 4, tzinfo=UTC).timestamp()
    )
    assert shell.sql("SELECT status, clock, period_s FROM runs") == [("done", "log", 60)]
    (shell.folder / "net.json").unlink()

    estimates = table(shell.run("export", "--what", "estimates", "--units", "engineering").stdout)
    assert [row["vm_pu"] for row in estimates] == [row["vm_pu"] for row in printed]
    last = {int(row["bus"]): row for row in estimates}
    assert float(last[22]["vm_kv"]) == pytest.approx(20 * historian.res_bus.vm_pu[22], abs=1e-5)
    assert (last[32]["flag"], last[22]["flag"]) == ("dead", "")

    flows = [
        row for row in table(shell.run("export", "--what", "flows").stdout) if row["step"] == "5"
    ][:7]
    lines = historian.res_line.fillna(0)
    for name in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "loading_percent"):
        np.testing.assert_allclose(column(flows, name), lines[name], atol=1e-4)
    np.testing.assert_allclose(column(flows, "i_to_a"), 1e3 * lines.i_to_ka, atol=1e-3)
    east = table(shell.run("export", "--what", "loadings").stdout)[2]
    assert (east["name"], east["peak_time"], east["steps_overloaded"]) == (
        "East",
        "2024-07-01 10:05:00Z",
        "1",
    )

    residuals = table(shell.run("export", "--what", "residuals", "--units", "engineering").stdout)
    assert (residuals[-7]["unit"], float(residuals[-7]["expected"])) == ("kV", pytest.approx(112.2))
    assert len(residuals) == shell.one("SELECT count(*) FROM residuals") == 40
    assert "has no truth" in shell.refuse("export", "--what", "truth")

    result = json.loads(shell.run("score", "--json").stdout)
    assert result["scores"][0]["false_alarm_scans"] is None
    by_sql = shell.one(
        "SELECT max(rms) FROM (SELECT sqrt(avg(sigmas * sigmas)) AS rms FROM residuals GROUP BY meter)"
    )
    assert result["worst_residuals"][0]["rms_sigmas"] == pytest.approx(by_sql)
    shell.run("report", "--figures", "figures")
    page = (shell.folder / "report.html").read_text()
    assert all(
        words in page
        for words in (
            "2024-07-01 10:00:00Z to 2024-07-01 10:05:00Z",
            "Most loaded",
            "East",
            "coordinates",
        )
    )
    assert "10:02" in (shell.folder / "figures/times.svg").read_text()


@pytest.mark.parametrize("units", ["pu", "engineering"])
def test_a_logs_export_reads_back(shell, historian, units):
    first = shell.run("solve", "net.json", "log.csv", "--meters", "tags.csv", "--db", "gridloop.db")
    again = shell.run(
        "solve", "net.json", shell.write("again.csv", shell.run("export", "--units", units).stdout)
    )
    first, again = table(first.stdout), table(again.stdout)
    assert [(row["step"], row["time"]) for row in again] == [
        (row["step"], row["time"]) for row in first
    ]
    np.testing.assert_allclose(column(again, "vm_pu"), column(first, "vm_pu"), atol=1e-9)


def test_a_log_on_postgresql(shell, historian, postgres):
    db = postgres.new_database()
    for target in (db, "gridloop.db"):
        shell.run("solve", "net.json", "log.csv", "--meters", "tags.csv", "--db", target)
    assert (
        shell.run("export", "--what", "flows", "--db", db).stdout
        == shell.run("export", "--what", "flows").stdout
    )
    shell.run("report", "--db", db)


def test_a_net_with_its_own_measurements(shell):
    net = metered(substation())
    pp.to_json(net, str(shell.folder / "net.json"))
    found = {
        int(row["bus"]): float(row["vm_pu"]) for row in table(shell.run("solve", "net.json").stdout)
    }
    assert [found[bus] for bus in (21, 22, 31)] == pytest.approx(
        net.res_bus.vm_pu[[21, 22, 31]].tolist(), abs=1e-6
    )


def test_a_simulated_runs_tables_follow_its_switching(shell):
    shell.write("station.raw", station(35))
    extra = 'events = [{ step = 4, action = "trip", branch = "2-1-B" }]\nfaults = [{ kind = "breaker", branch = "L 121", start = 2, stop = 3 }]\n'
    text = LOADS.format("station.raw").replace(
        'branches = "all"', 'branches = ["1-2-1", "L 12B", "3-2", "T1"]'
    )
    shell.run(
        "run",
        shell.write("s.toml", text + extra + "noise.distribution = 'none'\ncontrols.taps = ['T1']"),
    )
    assert shell.sql("SELECT branch_end FROM meters WHERE branch = 4") == [("to",)] * 2
    readings = {
        (row["step"], row["branch"]): row["value"]
        for row in table(shell.run("export", "--units", "engineering").stdout)
        if (row["kind"], row["end"]) == ("p", "from")
    }
    for name in ("truth", "sdr-mhe"):
        flows = [
            row
            for row in table(shell.run("export", "--what", "flows", "--estimator", name).stdout)
            if (row["step"], row["branch"]) in readings
        ]
        assert len(flows) == 24
        np.testing.assert_allclose(
            column(flows, "p_from_mw"),
            [float(readings[row["step"], row["branch"]]) for row in flows],
            atol=0.02,
        )
    assert len(table(shell.run("export", "--what", "truth").stdout)) == 32
    assert [row["target"] for row in table(shell.run("export", "--what", "faults").stdout)] == [
        "branch1"
    ]
    assert "did you mean 'wls'" in shell.refuse("export", "--what", "flows", "--estimator", "wsl")


def test_wrong_units_and_signs_are_refused(shell):
    shell.run("run", shell.write("s.toml", LOADS.format("case30")), "--steps", 2)
    rows = table(shell.run("export", "--units", "engineering").stdout)

    def log(change):
        with (shell.folder / "log.csv").open("w", newline="") as file:
            writer = csv.DictWriter(file, [*rows[0], "scale"])
            writer.writeheader()
            writer.writerows(changed for row in rows if (changed := change(dict(row))))
        return "solve", "case30", "log.csv"

    def flipped(row):
        return row | {"value": -float(row["value"])} if row["bus"] and row["kind"] != "vm" else row

    assert "voltages come to about 132" in shell.refuse(*log(lambda row: row | {"unit": ""}))
    assert "fit as MW and Mvar" in shell.refuse(
        *log(lambda row: row if row["kind"] == "vm" else row | {"unit": ""})
    )
    assert "the load's sign" in shell.refuse(*log(flipped))
    assert "the load's sign" in shell.refuse(
        *log(
            lambda row: (
                None
                if row["branch"] or (row["kind"] == "vm" and row["bus"] != "1")
                else flipped(row)
            )
        )
    )
    shell.run(*log(flipped), "--as-given", "--method", "wls")
    mended = shell.run(
        *log(lambda row: flipped(row) | {"scale": -1 if flipped(row) != row else ""})
    )
    assert (mended.stdout, mended.stderr) == (shell.run(*log(lambda row: row)).stdout, "")


def test_a_feeder_that_exports_is_no_wrong_sign(shell):
    solar = ", ".join(
        f'{{ kind = "solar", bus = {bus}, capacity_mw = 0.8 }}' for bus in range(2, 34)
    )
    text = (
        LOADS.format("case33bw")
        .replace("0.0 }", f"0.0, start_hour = 12, renewables = [{solar}] }}")
        .replace("0.002", "0.0005")
    )
    shell.run("run", shell.write("s.toml", text), "--steps", 2)
    assert shell.one("SELECT avg(value > 0) FROM measurements WHERE meter LIKE 'p_bus%'") > 0.9
    shell.run("solve", "case33bw", shell.write("log.csv", shell.run("export").stdout))


def test_case_lists_the_elements(shell):
    net = substation()
    net.line.loc[12, "name"] = "=East"
    pp.to_json(net, str(shell.folder / "net.json"))
    branches = table(shell.run("case", "net.json", "--what", "branches").stdout)
    assert [branches[2][key] for key in ("branch", "name", "from_bus", "circuit", "id")] == [
        "3",
        "'=East",
        "20",
        "2",
        "line 12",
    ]
    assert float(branches[2]["rating_mva"]) == pytest.approx(3**0.5 * 20 * 0.362)
    assert table(shell.run("case", "net.json", "--what", "buses").stdout)[-1]["joined_to"] == "20"
    assert all(
        word in shell.run("case", "net.json").stdout
        for word in ("Coupler", "Bar 21", "ext_grid 0", "isolated")
    )


def test_reactive_limits_in_the_plant(shell):
    limited = column(table(shell.run("powerflow", "case39", "--q-limits").stdout), "vm_pu")
    assert (
        np.abs(limited - column(table(shell.run("powerflow", "case39").stdout), "vm_pu")).max()
        > 1e-4
    )
    shell.run(
        "run", shell.write("s.toml", LOADS.format("case39")), "--set", "dynamics.q_limits=true"
    )
    truth = table(shell.run("export", "--what", "truth").stdout)
    np.testing.assert_allclose(column(truth, "vm_pu")[-39:], limited, atol=1e-6)


def test_a_grid_dies_with_its_last_generator(shell):
    trips = ", ".join(
        f'{{ step = {2 + row}, action = "trip-generator", generator = {row} }}' for row in (1, 2)
    )
    shell.write("station.raw", station(33))
    shell.run("run", shell.write("s.toml", LOADS.format("station.raw") + f"events = [{trips}]"))
    assert shell.sql("SELECT step FROM truth GROUP BY step HAVING max(abs(v_re)) > 0") == [
        (0,),
        (1,),
        (2,),
        (3,),
    ]
    assert (
        abs(shell.one("SELECT value FROM measurements WHERE step = 3 AND meter = 'p_bus1'")) < 0.01
    )


def test_limits_are_refused(shell):
    ones = "[" + " 1" * 800 + "]"
    shell.write("a.m", f"x = 1;\ny = x({ones}, {ones});\n" + "y = y + y;\n" * 500)
    assert "limit of 50,000,000 numbers" in shell.refuse("case", "a.m")
    savemat(shell.folder / "a.mat", {"bus": np.zeros((10_000, 5100))}, do_compression=True)
    assert "limit of 50,000,000 numbers" in shell.refuse("case", "a.mat")
    for text in ("[" + '"k" . ' * 9000 + "k]", "a = " + "{ b.c.d = " * 20 + "1" + "}" * 20):
        assert "deeper than the limit of 32" in shell.refuse("check", shell.write("s.toml", text))
    assert "deeper than the limit" in shell.refuse("check", "paper", "--set", "a." * 5000 + "a=1")
    shell.run("check", "paper", "--set", "description='" + "a." * 50 + "'")
    rule = '[[meters]]\nkinds = ["p", "q", "vm"]\nbuses = "all"\nsigma = 1.0\n'
    assert "limit of 1,000,000" in shell.refuse(
        "check", shell.write("s.toml", 'case = "case300"\n' + rule * 1200)
    )
    shell.write("m.csv", "kind,bus,value,sigma\n" + "p,1,0,1\n" * 1_000_001)
    assert "limit of 1,000,000" in shell.refuse("solve", "case14", "m.csv")
    shell.write("s.toml", 'case = "case14"\nmeters = [{ file = "list.csv" }]')
    shell.write("list.csv", "kind,bus,sigma\n" + "p,1,1\n" * 1_000_001)
    assert "limit of 1,000,000" in shell.refuse("check", "s.toml")
