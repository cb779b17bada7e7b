import cmath
import http.client
import json
import math
import re
import signal
from urllib.parse import urlsplit
from urllib.request import urlopen
from xml.etree import ElementTree

import pytest

from tests.commands import mbpoll, table, wait_for
from tests.grids import awkward_tables

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"


def rows(page, name, data="main"):
    """What the plotting library holds for that figure."""
    return page.evaluate("([name, data]) => shown.get(name).view.data(data)", [name, data])


def sections(page):
    return page.eval_on_selector_all("section", "all => all.map(s => s.dataset.name)")


def shows_on_one_screen(page, *names):
    """Nothing scrolls but a table within its panel."""
    size = page.evaluate(
        "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
    )
    boxes = [page.locator(f"[data-name={name}]").bounding_box() for name in names]
    return size == [1440, 900] and all(150 < box["height"] <= 900 - box["y"] for box in boxes)


def click(page, data, element):
    """With the mouse, where the network has drawn that bus or meter."""
    row = next(row for row in rows(page, "network", data) if row["element"] == element)
    script = "row => { const view = shown.get('network').view, [x, y] = view.origin(), pad = view.padding(); return {x: x + pad.left + view.scale('x')(row.x), y: y + pad.top + view.scale('y')(row.y)} }"
    page.click("[data-name=network] canvas", position=page.evaluate(script, row))


def report(shell, visit, *options):
    shell.run("report", *options)
    return visit((shell.folder / "report.html").as_uri())


def address(process):
    return next(found[0] for line in process.stderr if (found := re.search(r"http\S+", line)))


def test_a_campaign_gives_the_papers_figures(shell, visit):
    shell.run("campaign", "paper", "--runs", 3)
    page = report(shell, visit, "--figures", "figures")
    assert sections(page)[:7] == ["verdict", "scores", "errors", "rmse", "bus2", "bus4", "bus6"]
    (best,), *_ = shell.sql("SELECT estimator FROM scores GROUP BY 1 ORDER BY avg(rmse)")
    assert f"{best} was the most accurate" in page.inner_text("[data-name=verdict]")
    assert "about 7 pu" in page.inner_text("[data-name=bus2]")
    drawn = {(row["series"], row["step"]): row["rmse"] for row in rows(page, "rmse")}
    query = "SELECT estimator, step, sqrt(avg(rmse * rmse)) FROM step_scores GROUP BY 1, 2"
    assert drawn == pytest.approx({(e, step): rmse for e, step, rmse in shell.sql(query)})
    assert {name for name, _ in drawn} == {"sdr-mhe", "sdr-mhe-paper", "ekf", "iekf"}

    page.select_option("[data-name=bus4] select", label="bus 5")
    page.wait_for_selector("body[data-drawn='2']")
    query = "SELECT v_im FROM estimates JOIN runs USING (run_id) WHERE seed = 0 AND estimator = 'ekf' AND bus = 5 ORDER BY step"
    drawn = [row["im"] for row in rows(page, "bus4") if row["series"] == "ekf"]
    assert drawn == pytest.approx([value for (value,) in shell.sql(query)])

    page.click("[data-name=rmse] summary")
    with page.expect_download() as download:
        page.click("[data-name=rmse] >> text=Save as PNG")
    assert download.value.path().read_bytes().startswith(b"\x89PNG")
    for name in ("rmse", "bus2", "bus4", "bus6"):
        assert (
            "sdr-mhe-paper"
            in ElementTree.parse(shell.folder / f"figures/{name}.svg").getroot().itertext()
        )


def test_a_sweep(shell, visit):
    shell.run("campaign", "ieee14", "--runs", 2, "--steps", 4, "--sweep", "steps=3,5")
    page = report(shell, visit, "--figures", "figures", "--format", "png")
    assert {row["variant"] for row in rows(page, "sweep")} == {"steps=3", "steps=5"}
    assert "variants compared" in sections(page)
    assert (shell.folder / "figures/rmse-2.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_with_trouble(shell, visit):
    fault = 'faults=[{kind="reversed", meters=["p_bus4"], start=3, stop=6}]'
    event = 'events=[{step=7, action="trip", branch=5}]'
    shell.run("run", "lossy-links", "--clock", "lockstep", "--set", fault, "--set", event)
    page = report(shell, visit, "--bus", 9)
    lanes = {row["lane"] for row in rows(page, "timeline")}
    assert lanes >= {"events: trip", "faults: reversed", "alarms: sdr-mhe", "gaps: missing"}
    assert "p_bus4" in page.inner_text("[data-name=alarms]")
    assert "p_bus4 (bad reading, rejected, from 3 min)" in page.inner_text("[data-name=verdict]")
    for figure in ("rmse", "bus9"):
        assert [row["label"] for row in rows(page, figure, "events")] == ["trip: branch 5 (2–5)"]
    true = [row for row in rows(page, "bus9") if row["series"] == "true state"]
    stored = shell.sql("SELECT v_re, v_im FROM truth WHERE bus = 9 ORDER BY step")
    drawn = [cmath.rect(row["vm"], math.radians(row["va"])) for row in true]
    assert drawn == pytest.approx([complex(*parts) for parts in stored], abs=1e-6)
    query = "SELECT sqrt(avg((e.v_re - t.v_re) * (e.v_re - t.v_re) + (e.v_im - t.v_im) * (e.v_im - t.v_im))) FROM estimates e JOIN truth t USING (run_id, step, bus) WHERE estimator = 'sdr-mhe' GROUP BY bus"
    errors = [row["value"] for row in rows(page, "network")]
    assert errors == pytest.approx([value for (value,) in shell.sql(query)], rel=1e-6)
    shell.run("run", shell.write("again.toml", page.text_content("[data-name=settings] pre")))
    first, again = (shell.sql("SELECT rmse FROM scores WHERE run_id = ?", run) for run in (1, 2))
    assert first == again
    assert "has no bus 99" in shell.refuse("report", "--bus", 99)
    assert "should end in .html" in shell.refuse("report", "-o", "gridloop.db")


@pytest.mark.parametrize(
    "lost", ["truth", "estimates solves scans", "truth ticks estimates solves scans"]
)
def test_a_run_of_one_side_or_of_no_steps(shell, visit, lost):
    shell.run("run", "paper", "--steps", 4)
    for name in lost.split():
        shell.sql(f"DELETE FROM {name}")
    for page in (report(shell, visit), visit(address(shell.start("watch")))):
        assert "rmse" not in sections(page)
        assert ("network" in sections(page)) == ("ticks" not in lost)


def test_names_stay_text(shell, visit):
    tables = awkward_tables()
    matrices = "".join(
        f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in getattr(tables, name))}];\n"
        for name in ("bus", "gen", "branch")
    )
    names = f"mpc.bus_name = {{'{HOSTILE}'; '=1+1'; '<script>'; '$page'; '<!--'}};\n"
    shell.write("case.m", unnamed := f"mpc.version = '2';\nmpc.baseMVA = 37;\n{matrices}")
    scenario = shell.write(
        "<script>.toml",
        f'case = "case.m"\nsteps = 4\ndescription = "{HOSTILE}"\n'
        f'estimators = [{{method = "wls", name = "{HOSTILE}"}}, {{method = "ekf", name = "=1+1"}}]\n'
        'meters = [{kinds = ["p", "q", "vm"], buses = "all", sigma = 0.01}]\n',
    )
    shell.run("run", scenario)
    shell.write("case.m", unnamed + names)
    printed = shell.run("campaign", scenario, "--runs", 2, "--csv").stdout
    assert [row["estimator"] for row in table(printed)] == [HOSTILE, "'=1+1"]
    assert "'=1+1" in [row["estimator"] for row in table(shell.run("score", "--csv").stdout)]
    pages = report(shell, visit, "--figures", "figures"), visit(address(shell.start("watch")))
    for page in pages:
        assert page.inner_text("h1").endswith(": <script>")
        assert HOSTILE in "".join(page.locator("[data-name=network] option").all_text_contents())
        assert (page.locator("script").count(), page.locator("img").count()) == (3, 0)
    assert HOSTILE in pages[0].inner_text("[data-name=verdict]")
    buses = {f"bus 70 ({HOSTILE})", "bus 3 (=1+1)"}
    assert buses <= set(pages[0].locator("option").all_text_contents())
    click(pages[1], "main", next(r["element"] for r in rows(pages[1], "network") if r["bus"] == 70))
    pages[1].wait_for_function(
        "name => shown.get('detail').select.value === name", arg=f"bus 70 ({HOSTILE})"
    )
    figure = ElementTree.parse(shell.folder / "figures/network-1.svg").getroot()
    assert any(HOSTILE in text for text in figure.itertext())
    assert not [node for node in figure.iter() if "script" in node.tag]


def test_the_live_page_follows_a_run(shell, visit):
    trouble = 'faults=[{kind="bias", meters=["vm_bus3"]}]', 'links=[{kind="outage", rtus=[6]}]'
    options = "--clock", "realtime", "--period", 0.2, "--steps", 5000
    process = shell.start("run", "ieee14", "--watch", *options, *(f"--set={t}" for t in trouble))
    page = visit(url := address(process))
    page.wait_for_selector("[data-name=alarms] >> text=vm_bus3")
    page.wait_for_selector(
        "[data-name=devices] tr:nth-child(2):has-text('rtu6'):has-text('missing')"
    )
    page.wait_for_selector("[data-name=trend] canvas")
    assert shows_on_one_screen(page, "network", "alarms", "devices")

    def shown(label):
        page.wait_for_function(
            "label => shown.get('detail').select.value.startsWith(label)", arg=label
        )
        page.wait_for_selector(
            f"body:not([data-drawn='{page.get_attribute('body', 'data-drawn')}'])"
        )
        true = [
            row for row in rows(page, "detail") if row["series"] == "true state" and row["value"]
        ]
        return true[-1]

    click(page, "main", 13)
    row = shown("bus 14")
    v = shell.sql("SELECT v_re, v_im FROM truth WHERE bus = 14 AND step = ?", row["step"])[0]
    assert row["value"] == pytest.approx(abs(complex(*v)))
    assert any(
        point["low"] and point["low"] < point["value"] < point["high"]
        for point in rows(page, "detail")
    )
    page.select_option("[data-name=detail] select", label="branch 17 (9–14)")
    row, read = shown("branch 17"), rows(page, "detail", "readings")
    stored = dict(
        shell.sql("SELECT step, 100 * value FROM measurements WHERE meter = 'p_branch17_from'")
    )
    assert read[0]["value"] == pytest.approx(stored[read[0]["step"]])  # in MW
    assert row["value"] == pytest.approx(stored[row["step"]], abs=4)
    page.click("[data-name=alarms] >> text=vm_bus3")
    shown("meter vm_bus3")
    page.close()

    def status(method, path, **headers):
        connection = http.client.HTTPConnection(urlsplit(url).netloc)
        connection.request(method, path, headers=headers)
        return connection.getresponse().status

    assert status("GET", "/page.json?element=99999&view=99&trend=x") == 200
    assert (status("POST", "/"), status("GET", "/gridloop.db")) == (501, 404)
    assert status("GET", "/page.json", Host="elsewhere.example") == 403
    assert "choose another --port" in shell.refuse("watch", "--port", urlsplit(url).port)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]


def test_a_simulator_alone_shows_its_switching_and_its_clients(shell, visit):
    _, port = shell.serve("simulate", "closed-loop", "--steps", "forever")
    watch = shell.start("watch")
    shell.run("operate", "trip", 7, "--port", port)
    page = visit(address(watch))
    wait_for(
        lambda: (
            mbpoll(port, 1, 0, "3")[0] and "polling" in page.inner_text("[data-name=clients] div")
        )
    )
    page.wait_for_selector("[data-name=alarms] >> text=trip: branch 7")
    page.wait_for_function("shown.get('network').view.data('branches')[6].closed === 0")
    assert sum(row["closed"] for row in rows(page, "network", "branches")) == 19
    assert shell.sql("SELECT DISTINCT host, protocol FROM clients") == [("127.0.0.1", "Modbus")]


def test_both_pages_at_2869_buses(shell, visit):
    shell.run("campaign", "pegase2869", "--runs", 1, "--steps", 3)
    before = (shell.folder / "gridloop.db").read_bytes()
    for page in (report(shell, visit, 1), visit(address(shell.start("watch")))):
        assert len(rows(page, "network")) == 2869
    assert shows_on_one_screen(page, "network", "alarms", "devices")
    assert (shell.folder / "gridloop.db").read_bytes() == before


def test_more_alarms_than_are_listed_are_not_miscounted(shell):
    spikes = 'faults=[{kind="spike", share=0.08, sigmas=40}]'
    shell.run("campaign", "bad-data", "--runs", 1, "--steps", 2, "--set", spikes, "--set=events=[]")
    assert shell.one("SELECT count(*) FROM alarms WHERE step = 1 AND estimator = 'sdr-mhe'") > 40
    with urlopen(address(shell.start("watch")) + "page.json") as reply:
        captions = {s["name"]: s["caption"] for s in json.load(reply)["sections"]}
    assert captions["alarms"] == "Active alarms: 40 or more."
