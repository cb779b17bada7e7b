"""One set of readings, in the forms that historians and spreadsheets give it."""

import csv
import io
from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from grid.errors import InputError
from grid.readers.logs.log import LogOptions, read_log
from tests.grids import awkward_case

CASE = awkward_case(base=100.0)
TAGS = """Tag,kind,bus,branch,sigma,unit,scale,substation
MILL.V,vm,70,,0.44,kV,,Mill
"MILL.P, load",p,70,,0.5,MW,-1,Mill
T1 Q,q,,70-12,0.25,Mvar,,Mill
"""
NAMES = ["MILL.V", "MILL.P, load", "T1 Q"]
START = datetime(2024, 3, 13, 23, 59, 52)
TIMES = [START + timedelta(seconds=4 * k) for k in range(4)]
NUMBERS = np.array([[220.125 + k, 30.5 - k, -1.25 * k] for k in range(4)])
VALUES = NUMBERS / [220, -100, 100]
WIDE = [["Timestamp", *NAMES], *([t, *row] for t, row in zip(TIMES, NUMBERS.tolist(), strict=True))]
LONG = [
    ["time", "tag", "value"],
    *([row[0], *reading] for row in WIDE[1:] for reading in zip(NAMES, row[1:], strict=True)),
]


def as_csv(rows, **form):
    csv.writer(text := io.StringIO(), **form).writerows(rows)
    return text.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(log, tags=TAGS, **options):
        path = tmp_path / "log.csv"
        if isinstance(log, openpyxl.Workbook):
            log.save(path := tmp_path / "log.xlsx")
        else:
            path.write_text(log if isinstance(log, str) else as_csv(log), encoding="utf-8")
        if tags:
            (tmp_path / "tags.csv").write_text(tags)
        return read_log(path, CASE, LogOptions(tags and tmp_path / "tags.csv", **options))

    return read


def values_of(log):
    return np.array([scan.values for scan in log.scans])


def seconds(moment):
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def stamped(spell, title="Timestamp"):
    return [[title, *NAMES], *([spell(row[0]), *row[1:]] for row in WIDE[1:])]


def workbook(rows):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    for row in [["Plant historian"], [], *rows]:
        sheet.append(row)
    return book


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def split(titles, spell):
    return [[*titles.split(","), *NAMES], *([*spell(row[0]), *row[1:]] for row in WIDE[1:])]


FORMS = {
    "wide": WIDE,
    "long": LONG,
    "newest first": [WIDE[0], *WIDE[:0:-1]],
    "by tag": [LONG[0], *sorted(LONG[1:], key=lambda row: row[1])],
    "other case and order": [[str(row[k]).lower() for k in (3, 0, 2, 1)] for row in WIDE],
    "american": stamped(lambda t: t.strftime("%m/%d/%Y %I:%M:%S %p")),
    "pi": stamped(lambda t: t.strftime("%d-%b-%y %H:%M:%S.000"), "Zeit"),
    "offsets": stamped(
        lambda t: t.replace(tzinfo=UTC).astimezone(ZoneInfo("Asia/Kolkata")).isoformat()
    ),
    "zone names": stamped(lambda t: f"{t + timedelta(hours=1)} CET"),
    "unix ms": stamped(lambda t: int(1e3 * seconds(t))),
    "serial": stamped(serial),
    "date and time": [
        ["Date", "Time", *NAMES],
        *([r[0].strftime("%d.%m.%Y"), r[0].time(), *r[1:]] for r in WIDE[1:]),
    ],
    "german": as_csv(
        [[f"{c}0".replace(".", ",") if isinstance(c, float) else c for c in row] for row in WIDE],
        delimiter=";",
    ),
    "time as the pandas index": pd.DataFrame(NUMBERS, TIMES, NAMES).to_csv(),
    "counting pandas index": pd.DataFrame(WIDE[1:], columns=WIDE[0]).to_csv(),
    "dots in the clock": stamped(lambda t: t.strftime("%d.%m.%Y %H.%M.%S")),
    "colon before ms": stamped(lambda t: t.strftime("%Y/%m/%d %H:%M:%S:000")),
    "year first": stamped(lambda t: t.strftime("%y-%m-%d %H:%M:%S")),
    "year last": stamped(lambda t: t.strftime("%d-%m-%y %H:%M:%S")),
    "serial index": stamped(serial, ""),
    "unix index, newest first": [["", *NAMES], *stamped(seconds)[:0:-1]],
    "offset in the title": stamped(lambda t: t + timedelta(hours=2), "Time (UTC+2)"),
    "influx": [["_start", "_time", "tag", "_value"], *([START, *row] for row in LONG[1:])],
    "time of export": [["Exported", "Taken", *LONG[0][1:]], *([START, *row] for row in LONG[1:])],
    "index and export": [["", *NAMES, "Exported"], *([*row, START] for row in WIDE[1:])],
    "date and duration": split("Timestamp,Due,Length", lambda t: (t, "2020-01-01", "00:15:00")),
    "datum": split("Datum,Uhrzeit", lambda t: (f"{t:%d.%m.%Y}", t.time())),
    "untitled date and clock": split("Dia,Klo", lambda t: (f"{t:%d.%m.%y}", f"{t:%H.%M.%S}")),
    "serial date and clock": split("Date,Time", lambda t: (int(serial(t)), t.time())),
    "day fraction": workbook(split("Date,Time", lambda t: divmod(serial(t), 1))),
    "six columns": split("Year,Month,Day,Hour,Minute,Second", lambda t: t.timetuple()[:6]),
    "an hour that repeats the time": split("Timestamp,Hour", lambda t: (t, t.hour)),
    "averages": [["time", "MILL.V (avg) [kV]", f"{NAMES[1]} (Avg)", "T1 Q.mean"], *WIDE[1:]],
    "units in words": [WIDE[0], ["UTC", "kilovolts", "MWatt", "MVARS"], *WIDE[1:]],
    "joined end to end": [*WIDE[:3], WIDE[0], *WIDE[3:]],
    "units in titles": [
        ["time", "MILL.V [V]", *NAMES[1:]],
        *([r[0], r[1] * 1000, *r[2:]] for r in WIDE[1:]),
    ],
    "row of units": [
        WIDE[0],
        ["", "kV", "kW", "Mvar"],
        *([*r[:2], r[2] * 1000, r[3]] for r in WIDE[1:]),
    ],
    "column of units": [
        [*LONG[0], "unit"],
        *(
            [*r[:2], r[2] * 1000, dict(zip(NAMES, ("V", "kW", "kvar"), strict=True))[r[1]]]
            for r in LONG[1:]
        ),
    ],
    "workbook": workbook(WIDE),
    "workbook, long": workbook(LONG),
    "workbook, serial": workbook(stamped(serial)),
    "workbook, date and time": workbook(
        [
            ["date", "time", *NAMES],
            *([datetime.combine(r[0], time()), r[0].time(), *r[1:]] for r in WIDE[1:]),
        ]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_log(read, form):
    log = read(FORMS[form])
    assert [(m.name, m.place) for m in log.meters] == list(
        zip(NAMES, ("bus70", "bus70", "branch4_from"), strict=True)
    )
    assert [m.sigma for m in log.meters] == pytest.approx([0.002, 0.005, 0.0025])
    np.testing.assert_allclose(values_of(log), VALUES, rtol=1e-12)
    np.testing.assert_allclose(log.times, list(map(seconds, TIMES)), rtol=0, atol=1e-3)
    assert ([scan.step for scan in log.scans], log.period_s) == ([0, 1, 2, 3], 4)


def test_what_is_passed_over_is_named_once(read, caplog):
    log = read([[*row[:3], "Oil" if k == 0 else 61] for k, row in enumerate(WIDE)])
    np.testing.assert_allclose(values_of(log), VALUES[:, :2])
    assert [caplog.text.count(word) for word in ("'Oil'", "'T1 Q'", "'substation'")] == [1, 1, 1]


@pytest.mark.parametrize(
    "cell",
    [
        "Bad",
        "I/O Timeout",
        "[-11059] No Good Data For Calculation",
        "#N/A",
        "#DIV/0!",
        "-",
        "3.4e38",
        "",
    ],
)
@pytest.mark.parametrize("form", [as_csv, workbook])
def test_cells_that_hold_no_reading(read, cell, form):
    found = values_of(read(form([*WIDE[:2], [TIMES[1], cell, *WIDE[2][2:]], *WIDE[3:]])))
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("good", "bad", "options"),
    [
        ("Good", "Bad", {}),
        ("Good (Non-specific)", "Uncertain", {}),
        ("Good", "Good, Questionable", {}),
        ("GoodLocalOverride", "OK (frozen)", {}),
        ("192", "0", {}),
        ("0", "0x80310000", {}),
        ("TRUE", "FALSE", {}),
        ("1", "0", {"good_quality": ["1"]}),
    ],
)
def test_quality(read, good, bad, options):
    def mark(k, tag):
        return bad if (k, tag) == (2, NAMES[1]) else good

    long = [[*LONG[0], "Status"], *([*row, mark(TIMES.index(row[0]), row[1])] for row in LONG[1:])]
    beside = [
        [
            row[0],
            *(
                c
                for tag, value in zip(NAMES, row[1:], strict=True)
                for c in (value, mark(k - 1, tag))
            ),
        ]
        for k, row in enumerate(WIDE)
    ]
    titles = [
        ["time", *(c for tag in NAMES for c in titles_of(tag))]
        for titles_of in (lambda t: (t, "Quality"), lambda t: (f"{t}.Value", f"{t}.Quality"))
    ]
    for rows in (long, *([header, *beside[1:]] for header in titles)):
        assert np.argwhere(np.isnan(values_of(read(rows, **options)))).tolist() == [[2, 1]]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Quality,MILL.V,Quality,T1 Q", "Good,220,Bad,1"),
        ("Quality,MILL.V,Quality.1,Oil,Quality.2,T1 Q", "Good,220,Bad,61,Bad,1"),
        ("Site,Quality,MILL.V,Quality,T1 Q", "Mill,Good,220,Bad,1"),
        ("MILL.V,Unit,Quality,T1 Q,Unit,Quality,Oil", "220,kV,Good,1,Mvar,Bad,61"),
        ("MILL.V,Status,Quality,T1 Q,Status,Quality", "220,x,Good,1,x,Bad"),
    ],
)
def test_a_quality_goes_with_its_own_tag(read, header, row):
    np.testing.assert_allclose(values_of(read(f"time,{header}\n10:00,{row}\n")), [[1, np.nan]])


def test_a_repeated_row_takes_a_reading_back(read):
    rows = [[*LONG[0], "quality"], *([*row, "Good"] for row in LONG[1:]), [*LONG[5], "Bad"]]
    assert np.argwhere(np.isnan(values_of(read(rows)))).tolist() == [[1, 1]]


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        ([[*LONG[0], "quality"], *([*row, 24] for row in LONG[1:])], "quality is 24 throughout"),
        ([WIDE[0], ["", "", "horses", ""], *WIDE[1:]], "line 2 has no time and no known unit"),
        (stamped(lambda t: f"{t} CST"), "CST is read as US Central"),
        (split("From,To", lambda t: (t, t + timedelta(seconds=4))), "column 'From', not 'To'"),
        ("time,MILL.V\n24-07-15 10:00,220\n", "could have its year first or last"),
        ("time,MILL.V\n45488,220\n45489,220\n", "read as seconds"),
        (",MILL.V\n45488,220\n45489,220\n", "column 1 is ignored"),
    ],
)
def test_what_is_assumed_is_said(read, caplog, log, warning):
    read(log)
    assert warning in caplog.text


@pytest.mark.parametrize("first", ["", "220"])
def test_an_empty_unit_is_that_of_the_tags_other_rows(read, first):
    rows = f"time,tag,value,unit\n10:00,U,{first},\n10:01,U,220,kV\n"
    log = read(rows, "name,kind,bus,sigma,rtu\nU,vm,70,0.44,North\n")
    assert (log.meters[0].sigma, log.unitless) == (pytest.approx(0.002), [False])
    np.testing.assert_allclose(values_of(log)[:, 0], [1 if first else np.nan, 1])


@pytest.mark.parametrize(
    ("titles", "cells", "options", "expected"),
    [
        ("Time (UTC)", ["2024-07-15 10:00"], {"timezone": "Europe/Berlin"}, ["10:00"]),
        ("timestamp_utc", ["2024-07-15 10:00"], {"timezone": "Europe/Berlin"}, ["10:00"]),
        ("time", ["2024-07-15 10:00 CST"], {"timezone": "Asia/Shanghai"}, ["02:00"]),
        ("time", ["2024-07-15 10:00 CST"], {"timezone": "America/Chicago"}, ["16:00"]),
        ("time", ["Mon Jul 15 10:00:00 IST 2024"], {"timezone": "Asia/Kolkata"}, ["04:30"]),
        ("time", ["2024-07-15 10:00 IST"], {"timezone": "Europe/Dublin"}, ["09:00"]),
        ("time", ["24/07/15 10:00"], {"date_order": "ymd"}, ["10:00"]),
        ("time", ["Mon Jul 15 10:00:00 GMT+02:00 2024"], {}, ["08:00"]),
        ("time", ["15 Jul 2024 10:00 UTC +2"], {}, ["08:00"]),
        ("time", ["15 Jul 2024 10:00 UTC-2"], {}, ["12:00"]),
        ("Date", ["45487", "45488"], {}, ["00:00"]),
        ("", ["2024-07-15", "2024-07-14"], {}, ["00:00"]),
        ("Date,Hour", ["2024-07-14,24", "2024-07-15,1"], {}, ["00:00", "01:00"]),
        ("Date,Hour", ["45488,10", "45488,11"], {}, ["10:00", "11:00"]),
        ("time,Millitm", ["2024-07-15 10:00:00,250"], {}, ["10:00:00.250"]),
        ("time,Millitm", ["2024-07-15 10:00:00.250,250"], {}, ["10:00:00.250"]),
        ("time,Seen", ["2024-07-15 10:00,2024-07-15 09:00"], {"time_column": "seen"}, ["09:00"]),
    ],
)
def test_the_last_times(read, titles, cells, options, expected):
    log = read(f"{titles},MILL.V\n" + "".join(f"{cell},220\n" for cell in cells), **options)
    wanted = [seconds(datetime.fromisoformat(f"2024-07-15 {clock}")) for clock in expected]
    assert log.times[-len(wanted) :].tolist() == wanted


@pytest.mark.parametrize(
    "header",
    [
        "Time,{},Time,{}",
        "Time,{},Time.1,{}",
        ",{},,{}",
        "Unnamed: 0,{},Unnamed: 2,{}",
        "At V,{},At Q,{}",
    ],
)
@pytest.mark.parametrize("after", [False, True])
def test_a_time_column_for_each_tag(read, header, after):
    rows = [
        header.format("MILL.V", "T1 Q").split(","),
        [TIMES[0], 220, TIMES[1], 100],
        [TIMES[1], 440, TIMES[2], 200],
        [TIMES[2], 660, "", ""],
    ]
    log = read([[row[k] for k in (1, 0, 3, 2)] for row in rows] if after else rows)
    np.testing.assert_allclose(values_of(log), [[1, np.nan], [2, 1], [3, 2]])
    assert log.times.tolist() == list(map(seconds, TIMES[:3]))


def test_dotted_clock_times_without_a_date(read):
    assert read("time,MILL.V\n10.00.56,220\n10.01.00,220\n").times.tolist() == [36_056, 36_060]


@pytest.mark.parametrize("direction", [1, -1])
def test_midnight_without_a_date(read, direction):
    log = read([WIDE[0], *stamped(datetime.time)[1:][::direction]])
    assert log.times.tolist() == [86_392, 86_396, 86_400, 86_404]
    np.testing.assert_allclose(values_of(log), VALUES)


@pytest.mark.parametrize("direction", [1, -1])
def test_the_next_tag_is_not_the_next_day(read, direction):
    rows = [[f"{hour}:00:0{k}", tag, 1] for k, tag in enumerate(NAMES) for hour in (1, 8, 15)]
    assert read([LONG[0], *rows[::direction]]).times.tolist() == [3600, 8 * 3600, 15 * 3600]


@pytest.mark.parametrize(
    "log",
    [
        "MILL.V,T1 Q,time\n220,100,10:00\n#DIV/0!,200,10:01\n# a, full, remark\n#N/A,#N/A,#N/A\n",
        "time,MILL.V,time,T1 Q\n10:00,220,10:00,100\n#N/A,#N/A,10:01,200\n",
    ],
)
def test_an_error_in_the_first_cell_starts_no_remark(read, log):
    np.testing.assert_allclose(values_of(read(log)), [[1, 1], [np.nan, 2]])


def test_an_unknown_time_column(read):
    with pytest.raises(InputError, match=r"log.csv: --time-column .*did you mean 'timestamp'"):
        read(WIDE, time_column="Timestmp")


@pytest.mark.parametrize("spread_s", [0.9, 3.5])
def test_unaligned_times_are_gathered(read, spread_s):
    rng, rows = np.random.default_rng(1), []
    for k in range(300):  # on a clock that drifts, with a lost reading now and then
        for index, tag in enumerate(NAMES):
            late = 4.01 * k + spread_s * index / 2 + rng.uniform(0, 0.1)
            if k % 50 != 7 or index != 1:
                rows.append([START + timedelta(seconds=late), tag, k])
    log = read([LONG[0], *rows])
    scans = values_of(log) * [220, -100, 100]
    assert [scan.step for scan in log.scans] == list(range(300))
    np.testing.assert_allclose(np.nan_to_num(scans - np.arange(300)[:, None]), 0, atol=1e-9)
    assert np.isnan(scans).sum() == 6


def test_gaps_and_repeats_are_named(read, caplog):
    later = [TIMES[3] + timedelta(seconds=40), *WIDE[4][1:]]
    log = read([*WIDE[:3], [TIMES[1], 1, 1, 1], *WIDE[2:], later])
    assert [scan.step for scan in log.scans] == [0, 1, 2, 3, 13]
    np.testing.assert_allclose(values_of(log)[:4], VALUES)
    assert "a gap: 40 s after 2024-03-14 00:00:04" in caplog.text
    assert "time is repeated, its last row counts (6 in all)" in caplog.text


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Berlin", datetime(2024, 10, 26, 22)), ("America/Chicago", datetime(2024, 11, 3, 4))],
)
@pytest.mark.parametrize("order", ["as logged", "sorted", "newest first"])
@pytest.mark.parametrize("told", [True, False])
def test_the_doubled_hour(read, caplog, zone, day, order, told):
    true = [(day + timedelta(minutes=10 * k)).replace(tzinfo=UTC) for k in range(30)]
    rows = [
        [t.astimezone(ZoneInfo(zone)).replace(tzinfo=None), k, k, k] for k, t in enumerate(true)
    ]
    rows = {"as logged": rows, "sorted": sorted(rows), "newest first": rows[::-1]}[order]
    log = read([WIDE[0], *rows], timezone=zone if told else None)
    np.testing.assert_allclose(220 * values_of(log)[:, 0], range(30))
    assert (np.diff(log.times) == 600).all()
    assert (log.times[0] == seconds(true[0]), "comes twice" in caplog.text) == (told, not told)


def test_a_log_recorded_on_change(read):
    changes = [
        (0, 0, 220),
        (0, 1, 10),
        (1, 2, 5),
        (11, 1, 20),
        (13, 1, 30),
        (22, 0, "Bad"),
        (33, 1, 40),
    ]
    rows = [[START + timedelta(seconds=s), NAMES[tag], value] for s, tag, value in changes]
    found = values_of(read([LONG[0], *rows], period_s=10, hold_s=25)) * [220, -100, 100]
    np.testing.assert_allclose(
        found, [[220, 10, 5], [220, 30, 5], [np.nan, 30, 5], [np.nan, 40, np.nan]]
    )


def test_breakers_and_taps_as_tags(read):
    tags = "name,kind,bus,branch,sigma,unit,scale,offset\nMILL.V,vm,70,,1,kV,,\nCB,breaker,,3-70-2,,,,\nOLTC,tap,,4,,,0.01,0.9\n"
    states = [("Open", 7), ("Bad", 7), ("Closed", ""), ("", 9)]
    log = read(
        [
            ["time", "MILL.V", "CB", "OLTC"],
            *([t, 220, *state] for t, state in zip(TIMES, states, strict=True)),
        ],
        tags,
    )
    assert [scan.topology.closed[5] for scan in log.scans] == [False, False, True, True]
    assert [scan.topology.tap[3] for scan in log.scans] == pytest.approx([0.97, 0.97, 0.97, 0.99])


def test_a_missing_sigma_takes_the_default(read, caplog):
    log = read("kind,bus,value,unit\nvm,70,220,kV\np,70,-30,MW\nq,70,-10,Mvar\np,3,0,MW\n", None)
    assert [meter.sigma for meter in log.meters] == pytest.approx([0.005, 0.003, 0.002, 0.002])
    assert "no sigma is given for 'vm_bus70'" in caplog.text


def test_unnamed_rows_with_times(read):
    rows = [[t, "p", 70, value, 1] for k, t in enumerate(TIMES) for value in (k, 10 + k)]
    log = read([["timestamp", "kind", "bus", "value", "sigma"], *rows, *rows[-2:]], None)
    assert values_of(log).tolist() == [[k, 10 + k] for k in range(4)]


@pytest.mark.parametrize(
    ("log", "tags", "message"),
    [
        (WIDE, TAGS.replace("-1", "n/a"), "tags.csv: line 3: scale is 'n/a'"),
        (WIDE, TAGS.replace("0.44", "NaN"), "tags.csv: line 2: sigma is 'NaN'"),
        (WIDE, TAGS.replace("scale", "scael"), "unknown column 'scael'; did you mean 'scale'"),
        (WIDE, TAGS.replace("T1 Q", "mill.v"), "two meters are named 'mill.v'"),
        (
            [WIDE[0], ["", "kV", "horses", "mules"], *WIDE[1:]],
            TAGS,
            "line 2: under MILL.P.*'horses'",
        ),
        ([WIDE[0], ["", "", "kWh", ""], *WIDE[1:]], TAGS, "line 2: .*unknown unit 'kWh'"),
        (stamped(lambda t: f"{t} IST"), TAGS, "log.csv: line 2: the zone 'IST'.*--timezone"),
        ("time,MILL.V\n2024-07-15 14:00-15:00,220\n", TAGS, "line 2: no zone is -15 hours"),
        ("time,MILL.V\n20240715T100000+2000,220\n", TAGS, r"line 2: no zone is \+20 hours"),
        ("time,MILL.V\n2024-07-15 13:00 AM,220\n", TAGS, "line 2: .* is not a time"),
        (split("Date,Time", lambda t: (t.date(), 1015)), TAGS, "line 2: Time is '1015'"),
        (
            "time,MILL.V,quality,Oil,quality,T1 Q\n10:00,220,Good,1,Bad,1\n",
            TAGS,
            "line 1: the quality in column 3 could be for the tag before it or after it",
        ),
        ("time,MILL.V,time,T1 Q\n10:00,220,,1\n", TAGS, "line 2: T1 Q has a reading, but no time"),
        ("time,MILL.V,time,T1 Q\n23:59,220,00:01,1\n", TAGS, "line 2: .*need dates"),
        (
            "time,tag,value,unit\n10:00,MILL.V,220000,V\n10:01,MILL.V,220,\n",
            TAGS,
            "line 3: unit is empty, and MILL.V could be in V or kV",
        ),
        (
            "time,tag,value,unit\n10:00,U,220000,V\n10:01,U,220,kV\n",
            "name,kind,bus,sigma\nU,vm,70,0.5\n",
            "line 3: .*its sigma could be in either",
        ),
        (WIDE, None, "give their list with --meters"),
        (LONG, None, "give their list with --meters"),
        ([LONG[0], [TIMES[0], "other", 1]], TAGS, "none of the tags"),
        ([*WIDE, ["noon", 1, 1, 1]], TAGS, "line 6: 'noon' is not a time"),
        ([*WIDE, ["2024-03-14 00:00:08Z", 1, 1, 1]], TAGS, "line 6: .*only one has a UTC offset"),
        ([*WIDE, [TIMES[3], "220 kV", 1, 1]], TAGS, "line 6: MILL.V is '220 kV'"),
        (
            [WIDE[0], ["01/02/2024 10:00", 1, 1, 1], ["01/03/2024 10:00", 1, 1, 1]],
            TAGS,
            "line 2: .*set --date-order",
        ),
        (
            [[*WIDE[0], "quality"], *([*row, k % 2] for k, row in enumerate(WIDE[1:]))],
            TAGS,
            "say which mean good",
        ),
        (
            [[*WIDE[0], "mill.v"], *([*row, 1] for row in WIDE[1:])],
            TAGS,
            "two columns hold the tag",
        ),
        ([["time", "MILL.V [bar]", *NAMES[1:]], *WIDE[1:]], TAGS, "unknown unit 'bar'"),
        (
            workbook([["kind", "bus", "value", "scale"], ["p", 70, 1, "#N/A"]]),
            None,
            "line 4: scale is '#N/A'",
        ),
        (
            workbook([["kind", "bus", "value", "scale"], ["p", 70, 1, "=1+1"]]),
            None,
            "line 4: scale is '#UNCALCULATED'",
        ),
    ],
)
def test_refusals(read, log, tags, message):
    with pytest.raises(InputError, match=message):
        read(log, tags)
