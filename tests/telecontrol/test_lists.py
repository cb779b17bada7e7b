"""Point lists and keys of the two protocols, and what estimators make of held values."""

import numpy as np
import pytest

from benchmarks.telecontrol import by_exception
from grid.errors import InputError
from gridloop.commands.options import load
from tests.commands import table

HEADER = "unit,address,format,deadband,control_address,kind,bus,branch,sigma\n"


@pytest.mark.parametrize(
    ("protocol", "rows", "cause"),
    [
        ("iec104", "1,5,,,,vm,1,,0.01\n1,5,,,,breaker,,1,", "line 3.*line 2 has the address 5"),
        ("iec104", "1,0,,,,vm,1,,0.01", "address is '0'; it should be from 1"),
        ("iec104", "1,5,float64,,,vm,1,,0.01", "unknown format 'float64'"),
        ("dnp3", "1,70000,,,,vm,1,,0.01", "from 0 to 65535"),
        ("dnp3", "1,5,double,,,vm,1,,0.01", "unknown format 'double'"),
        ("dnp3", "1,5,,-1,,vm,1,,0.01", "a deadband is 0 or more"),
        ("dnp3", "1,5,,,3,vm,1,,0.01", "only an emulated RTU's breaker"),
        ("dnp3", "1,,,,,vm,1,,0.01", "address is empty"),
    ],
)
def test_a_faulty_list_is_refused_by_its_line(shell, protocol, rows, cause):
    shell.write("list.csv", HEADER + rows)
    shell.write("s.toml", f'case = "case14"\nrtus = {{protocol="{protocol}", points="list.csv"}}')
    with pytest.raises(InputError, match=f"list.csv.*{cause}"):
        load(str(shell.folder / "s.toml"), None)


@pytest.mark.parametrize(
    "change", ["rtus.deadband_sigmas=1", "controls.select_first=true", "rtus.cyclic_every=2"]
)
def test_modbus_refuses_their_keys(change):
    with pytest.raises(InputError, match=change.partition("=")[0]):
        load("ieee14", [change])


@pytest.mark.parametrize("protocol", ["iec104", "dnp3"])
def test_one_list_lays_out_the_simulator_and_describes_it_to_an_estimator(shell, protocol):
    rows = [f"3,{bus},int16,0.001,vm,{bus},,0.002,0.004,v{bus}" for bus in range(1, 15)]
    text = "unit,address,format,scale,kind,bus,branch,sigma,deadband,name\n" + "\n".join(rows)
    shell.write("list.csv", text + "\n3,20,single,,breaker,,4,,,")
    head = 'case = "case14"\nestimators = []\nclock = {mode="realtime", period_s=0.1}\n'
    shell.write("plant.toml", head + f'steps = "forever"\ndynamics = {{model="loads", shape="flat"}}\nevents = [{{step=0, action="trip", branch=4}}]\nrtus = {{protocol="{protocol}", points="list.csv"}}')  # fmt: skip
    _, first = shell.serve("simulate", "plant.toml", "--db", "plant.db")
    points = table(shell.run("points", "plant.toml", "--port", first).stdout)
    (port,) = (row["port"] for row in points if row["meter"] == "v1")
    shell.write("room.toml", head + f'steps = 5\nrtus.timeout_s = 5\ndevices = [{{protocol="{protocol}", points="list.csv", host="127.0.0.1", port={port}}}]')  # fmt: skip
    shell.run("estimate", "room.toml")
    found = shell.sql("SELECT value FROM measurements WHERE meter = 'v1' AND value")
    assert found and np.abs(np.ravel(found) - 1.06).max() < 0.015
    assert shell.sql("SELECT branch, closed FROM switching") == [(4, 0)]


def test_a_held_value_is_neither_fresh_nor_a_gap():
    changes = ["steps=60"]
    held, fresh, gap = (by_exception(5, policy, "sdr-mhe", 0, changes) for policy in ("held", "fresh", "a gap"))  # fmt: skip
    assert held[0] > 0.9
    assert held[1] < 0.1 and fresh[1] > 0.5  # the shares of scans with an alarm
    assert held[2] > 0.95 > 0.8 > fresh[2]  # and of true magnitudes within the error bars
    assert held[3] < gap[3] / 2
