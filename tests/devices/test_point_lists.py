"""Users' point lists: of outside meters, and as the layout of emulated RTUs."""

import asyncio
import math
import re

import numpy as np
import pytest

from grid.errors import InputError
from gridloop.commands.options import load
from gridloop.wire.modbus.laid_out import ListedMap, RegisterImage
from gridloop.wire.wiring import Wiring
from tests.commands import free_port, mbpoll, table, wait_for
from tests.equipment import Gateway, words


def test_a_list_as_a_manual_gives_it(lab):
    rows = """address;format;order;scale;offset;scale_address;no_value;bit;value_unit;kind;bus;branch;end;sigma;name
40001;U16;;;;40002;;;V;vm;1;;;300;factor
400003;int64;CDAB;0,001;;;;;W;p;;1;from;1e6;energy
30001;float64;dcba;;;;;;kV;vm;2;;;0,3;double
30005;int16;;;;;;;MW;p;;2;from;1;signed
30006;uint32;;;;;;;kV;vm;3;;;1;unsigned
30008;int16;;;;;0x7FFF;;MW;p;;3;from;1;listed
30009;uint16;;0,0017;;;none;;kV;vm;4;;;1;full
30010;int16;;;;;;;MW;p;;4;from;1;absent
00001;;;;;;;;;breaker;;5;;;
10003;;;-1;1;;;;;breaker;;6;;;
40007;;;;;;;9;;breaker;;7;;;
40008;uint16;;;-1;;;;;breaker;;11;;;
40009;int16;;0,0125;1;;;;;tap;;8;;;"""
    with Gateway() as mock:
        mock.put(1, 3, 0, [11_660, 1, *words("q", 156_900_000_000)[::-1], 0xFDFF, 3, 0xFFFC])
        swapped = [(word & 0xFF) << 8 | word >> 8 for word in words("d", 114.95)[::-1]]
        mock.put(1, 4, 0, [*swapped, 0x8000, 0xFFFF, 0xFFFF, 0x7FFF, 0xFFFF])
        mock.put(1, 1, 0, [0])
        mock.put(1, 2, 2, [1])
        lab.shell.write("list.csv", rows)
        device = f'points="list.csv", host="127.0.0.1", port={mock.port}, addressing="modicon"'
        warnings = lab.estimate(2, 0.2, f"rtus.timeout_s = 5\ndevices = [{{{device}}}]")
    numbers = {"factor": 1.06, "energy": 1.569, "double": 1.045, "full": 65_535 * 0.0017 / 110}
    lacking = dict.fromkeys(("signed", "unsigned", "listed"), "invalid") | {"absent": "missing"}
    assert lab.readings(1) == pytest.approx(numbers | lacking)
    assert lab.shell.sql("SELECT step, branch, closed, tap FROM switching") == [
        (0, 5, 0, 1), (0, 6, 0, 1), (0, 7, 0, 1), (0, 8, 1, 0.95)
    ]  # fmt: skip
    assert [warning.split("/1: ")[1] for warning in warnings] == [
        "signed at address 30005, unsigned at address 30006, listed at address 30008: it sends a code for no value",
        "absent at address 30010: Modbus exception 02 (illegal data address)",
        "breaker_branch11 at address 40008: its state is neither 0 (open) nor 1 (closed)",
    ]


def voltage_meters(lab, mock):
    for bus in range(1, 15):
        mock.put(bus, 4, 0, words("f", lab.kv[bus - 1]))
    rows = "".join(f"127.0.0.1,{mock.port},{bus},0,kV,vm,{bus},0.3\n" for bus in range(1, 15))
    lab.shell.write("list.csv", "host,port,unit,address,value_unit,kind,bus,sigma\n" + rows)
    return 'rtus.timeout_s = 0.3\n[[devices]]\npoints = "list.csv"\n'


def test_each_new_trouble_is_told_once_and_so_is_its_end(lab):
    changes = [
        lambda: None,
        lambda: mock.put(2, 4, 0, [0x7FC0, 0]),
        lambda: mock.registers.pop((2, 4, 0)),
        lambda: mock.put(2, 4, 0, words("f", lab.kv[1])),
        lambda: mock.power_off(),
        lambda: mock.power_on(),
    ]

    def on_step(step):
        if step % 3 == 0 and changes:
            changes.pop(0)()

    with Gateway(most_connections=2) as mock:
        warnings = lab.estimate(30, 0.1, voltage_meters(lab, mock) + "connections = 2", on_step)
    assert [re.sub(r"step \d+: 127.0.0.1:\d+", "", warning) for warning in warnings] == [
        "/2: vm_bus2 at address 0: it sends a code for no value",
        "/2: vm_bus2 at address 0: Modbus exception 02 (illegal data address)",
        "/2: vm_bus2 at address 0: recovered",
        ": cannot connect: connection refused",
        ": recovered",
    ]


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        ("400001,,,vm,1,,1", "", 'line 2: .*set addressing = "modicon"'),
        ("0,,,vm,1,,1", 'addressing="one-based"', "it should be from 1 to 65536"),
        ("20001,,,vm,1,,1", 'addressing="modicon"', "a Modicon reference is"),
        ("40001,4,,vm,1,,1", 'addressing="modicon"', "read by function 3, not 4"),
        ("0xFFFF,,,vm,1,,1", "", "runs past the last"),
        ("0,2,,vm,1,,1", "", "only a breaker can be a bit"),
        ("0,,,vm,1,,1", "max_registers=1", "needs a larger read"),
        ("0,,0x1FFFFFFFF,vm,1,,1", "", "no float32 can hold"),
        ("0,1,,breaker,,3,\n1,1,,breaker,,3,", "", "line 3: line 2 already gives"),
        ("0,,,vm,1,,1", 'framing="rtu", connections=2', "cannot tell"),
        ("0,,,vm,1,,1\n1,,,vm,2,,1", None, "line 3: this point overlaps that of line 2"),
    ],
)
def test_a_list_that_would_be_misread_is_refused(shell, rows, keys, cause):
    shell.write("list.csv", "address,function,no_value,kind,bus,branch,sigma\n" + rows)
    device = f'devices = [{{points="list.csv", host="127.0.0.1"{", " * bool(keys)}{keys}}}]'
    shell.write(
        "s.toml", 'case = "case14"\n' + ('rtus.points = "list.csv"' if keys is None else device)
    )
    with pytest.raises(InputError, match=cause):
        load(str(shell.folder / "s.toml"), None)


def test_the_probe_names_each_mistake(lab):
    listed = {  # by unit: the format, the registers from address 10, and the hint
        1: ("float32", lambda x: words("2f", *x), ""),
        2: ("float32", lambda x: words("2f", *x[::-1])[::-1], "order cdab"),
        3: (
            "float32",
            lambda x: words("2f", *(1e3 * value for value in x)),
            "0.001 times the scale",
        ),
        4: ("float32", lambda x: words("2f", *(-value for value in x)), "the opposite sign"),
        5: ("float32", lambda x: [0x7777, *words("2f", *x)], "the address plus 1"),
        6: ("int32", lambda x: words("2f", *x), "format float32"),
    }
    rows = ["port,unit,address,format,value_unit,kind,bus,branch,end,sigma,name"]
    with Gateway() as mock:
        for unit, (format, registers, _) in listed.items():
            mock.put(unit, 4, 10, registers((1.07 * lab.mw[unit - 1], 0.99 * lab.kv[unit - 1])))
            rows.append(f"{mock.port},{unit},10,{format},MW,p,,{unit},from,1,p{unit}")
            rows.append(f"{mock.port},{unit},12,{format},kV,vm,{unit},,,0.3,v{unit}")
        mock.put(7, 3, 0, words("f", lab.kv[6]))
        rows.append(f"{mock.port},7,40001,float32,kV,vm,7,,,0.3,v7")
        lab.shell.write("list.csv", "\n".join(rows))
        text = 'meters = [{kinds=["vm", "va"], buses="all", sigma=0.01}]\ndevices = [{points="list.csv", host="127.0.0.1"}]'
        done = lab.shell.run("check", lab.scenario(1, 1, text), "--probe", status=1)
    lines = {
        line.split()[1]: line.rstrip()
        for line in done.stdout.splitlines()
        if line.startswith("127.")
    }
    assert lines["p1"].split()[-3:] == [f"{1.07 * lab.mw[0]:.6g}", f"{lab.mw[0]:.6g}", "MW"]
    assert "{:04x} {:04x}".format(*words("f", 0.99 * lab.kv[0])) in lines["v1"]
    for unit, (*_, hint) in listed.items():
        for line in (lines[f"p{unit}"], lines[f"v{unit}"]):
            assert (
                hint in line.partition("it would fit with")[2] if hint else "far from" not in line
            )
    assert lines["v7"].endswith('it would fit with addressing = "modicon"')
    assert "points gave no value" in done.stderr


MAP = """port,unit,function,address,format,order,scale,scale_address,value_unit,kind,bus,branch,end,sigma
{port},3,3,100,uint16,,0.01,,kV,vm,1,,,0.2
{port},3,3,101,int16,,0.01,,MW,p,,1,from,0.5
{port},3,3,103,int16,badc,0.01,,Mvar,q,,1,from,0.5
{port},3,3,104,int16,,,106,kW,p,,2,from,500
{port},3,3,105,int16,,0.001,,MW,p,,3,from,0.5
{port},3,1,7,,,,,,breaker,,4,,
{port},255,4,0,int32,cdab,0.001,,kV,vm,2,,,0.2"""
SIMULATED = """rtus.points = "map.csv"
dynamics = {model = "loads", shape = "flat", load_sigma = 0}
controls.breakers = [4]
"""


def test_mbpoll_and_the_estimator_read_a_users_map(lab):
    shell, port = lab.shell, free_port()
    shell.write("map.csv", MAP.format(port=port))
    shell.write("plant.toml", 'case = "lab.m"\nnoise.distribution = "none"\n' + SIMULATED)
    simulator, first = shell.serve("simulate", "plant.toml", "--clock", "realtime", "--period", 0.1, "--steps", "forever", "--db", "plant.db")  # fmt: skip
    values = wait_for(lambda: mbpoll(port, 3, 100, "4", "-c", 7)[0])
    swapped = round(100 * lab.mvar[0]) & 0xFFFF
    assert values == [
        11_660, round(100 * lab.mw[0]), 0, (swapped & 0xFF) << 8 | swapped >> 8, round(100 * lab.mw[1]), 0x8000, 1
    ]  # fmt: skip
    assert "Illegal data address" in mbpoll(port, 3, 99, "4")[1]
    assert "Illegal function" in mbpoll(port, 3, 100, "3")[1]
    text = 'rtus.timeout_s = 5\n[[devices]]\npoints = "map.csv"\nhost = "127.0.0.1"'
    lab.estimate(2, 0.1, text)
    wanted = {"vm_bus1": 1.06, "vm_bus2": 1.045, "p_branch3_from": "invalid"}
    wanted |= {"p_branch1_from": lab.mw[0] / 100, "q_branch1_from": lab.mvar[0] / 100, "p_branch2_from": lab.mw[1] / 100}  # fmt: skip
    assert lab.readings(1) == pytest.approx(wanted, abs=6e-5)
    assert mbpoll(port, 3, 7, "0", 0)[1] == ""
    wait_for(lambda: mbpoll(port, 3, 7, "0")[0] == [0])
    assert mbpoll(first, 255, 0, "3")[0] == [0x474C]
    simulator.terminate()
    assert "p_branch3_from at address 105 would be 73" in simulator.communicate()[1]


def test_a_users_map_in_the_loop_and_in_a_campaign(lab):
    shell = lab.shell
    shell.write("map.csv", MAP.format(port=""))
    text = (
        SIMULATED
        + """meters = [{kinds = ["p", "q"], buses = "all", sigma = 0.01}]
events = [{step = 2, action = "trip", branch = 4}]
links = [{kind = "frozen", rtus = [3], start = 4, stop = 6}, {kind = "outage", rtus = [3], start = 7}]
faults = [{kind = "scale", meters = ["p_branch2_from"], start = 0, stop = 1}]"""
    )
    shell.run("run", lab.scenario(8, 1, text))
    shell.run("campaign", "lab.toml", "--runs", 1)
    query = "SELECT step, meter, value, quality FROM measurements WHERE run_id = ?"
    assert shell.sql(query, 1) == shell.sql(query, 2)
    flows = shell.sql(
        "SELECT 1e4 * value FROM measurements WHERE run_id = 1 AND meter = 'p_branch1_from'"
    )
    assert flows[2] != flows[3] == flows[4] == flows[5] != flows[6] and flows[7] == (None,)
    assert flows[0][0] == pytest.approx(round(flows[0][0]), abs=1e-6)
    assert lab.readings(1)["p_branch2_from"] == pytest.approx(lab.mw[1] / 100, abs=0.015)
    assert shell.sql("SELECT step, branch FROM switching WHERE run_id = 1") == [(2, 4)]
    rows = {row["meter"]: row for row in table(shell.run("points", "lab.toml").stdout)}
    assert [rows["vm_bus2"][key] for key in ("port", "unit", "order")] == ["5021", "255", "cdab"]


def test_an_invalid_reading_does_not_move_a_shared_scale_factor(shell):
    rows = "address,format,scale_address,kind,bus,sigma\n0,int16,2,vm,1,0.01\n1,int16,2,vm,2,0.01"
    shell.write("map.csv", rows)
    shell.write("s.toml", 'case = "case14"\nrtus.points = "map.csv"')
    plan = load(str(shell.folder / "s.toml"), None).plan
    (rtu,) = (rtu for rtu in plan.rtus if rtu.listed)
    image = RegisterImage(ListedMap(plan, rtu, 0))
    for signals in ([1.06, 1.045], [1.06, math.nan], [math.nan, math.nan], [math.inf, 1.045]):
        image.show(np.array(signals))
        wanted = [value if math.isfinite(value) else math.nan for value in signals]
        assert image.numbers() == pytest.approx(wanted, nan_ok=True)


def test_the_probe_moves_a_scale_factor_at_address_0_too(shell):
    shell.write("list.csv", "address,format,scale_address,kind,bus,sigma\n1,int16,0,vm,1,0.01")
    with Gateway() as mock:
        mock.put(1, 4, 0, words("3h", 0, -3, 1060))
        device = f'points="list.csv", host="127.0.0.1", port={mock.port}'
        shell.write("s.toml", f'case = "case14"\ndevices = [{{{device}}}]')
        (row,) = asyncio.run(Wiring(load(str(shell.folder / "s.toml"), None).plan).probe())
    assert "the address plus 1" in row.remark
