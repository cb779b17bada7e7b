import http.client
import re
import signal
from urllib.parse import urlsplit
from xml.etree import ElementTree

import pytest

from tests.commands import table
from tests.grids import awkward_tables

HOSTILE = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"


def rows(page, name):
    """What the plotting library holds for that figure."""
    return page.evaluate("name => shown.get(name).view.data('main')", name)


def sections(page):
    return page.eval_on_selector_all("section", "all => all.map(s => s.dataset.name)")


def report(shell, visit, *options):
    shell.run("report", *options)
    return visit((shell.folder / "report.html").as_uri())


def address(process):
    return next(found[0] for line in process.stderr if (found := re.search(r"http\S+", line)))


def test_a_campaign_gives_the_papers_figures(shell, visit):
    shell.run("campaign", "paper", "--runs", 3)
    page = report(shell, visit, "--figures", "figures")
    assert sections(page)[:6] == ["scores", "errors", "rmse", "bus2", "bus4", "bus6"]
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
    own = awkward_tables()
    matrices = "".join(
        f"mpc.{name} = [{';'.join(' '.join(map(str, row)) for row in getattr(own, name))}];\n"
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
        assert {f"bus 70 ({HOSTILE})", "bus 3 (=1+1)", HOSTILE} <= set(
            page.locator("option").all_text_contents()
        )
        assert (page.locator("script").count(), page.locator("img").count()) == (3, 0)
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
    page.wait_for_selector("[data-name=rmse] canvas")
    last = max(row["step"] for row in rows(page, "voltage"))
    page.select_option("[data-name=voltage] select", index=13)
    page.wait_for_function(f"13 in page.menus.bus.values && shown.get('voltage').view.data('main').some(row => row.step > {last + 5})")  # fmt: skip
    row = next(row for row in rows(page, "voltage") if row["series"] == "true state" and row["re"])
    assert row["re"] == pytest.approx(shell.one("SELECT v_re FROM truth WHERE bus = 14 AND step = ?", row["step"]))  # fmt: skip
    page.close()

    def status(method, path, **headers):
        connection = http.client.HTTPConnection(urlsplit(url).netloc)
        connection.request(method, path, headers=headers)
        return connection.getresponse().status

    assert status("GET", "/page.json?voltage=99999&network=x") == 200
    assert (status("POST", "/"), status("GET", "/gridloop.db")) == (501, 404)
    assert status("GET", "/page.json", Host="elsewhere.example") == 403
    assert "choose another --port" in shell.refuse("watch", "--port", urlsplit(url).port)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]


def test_both_pages_at_2869_buses(shell, visit):
    shell.run("campaign", "pegase2869", "--runs", 1, "--steps", 3)
    before = (shell.folder / "gridloop.db").read_bytes()
    for page in (report(shell, visit, 1), visit(address(shell.start("watch")))):
        assert len(rows(page, "network")) == 2869
    assert (shell.folder / "gridloop.db").read_bytes() == before
