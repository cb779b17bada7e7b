import json
import re
import subprocess
import sys
from urllib.request import urlopen

import psycopg
import pytest
import sqlalchemy as sa

from grid.errors import InputError
from store.database import Database
from store.postgres import Server
from tests.commands import ROOT, free_port
from tests.servers import PASSWORD

RUN = (
    *("lossy-links", "--steps", 25, "--clock", "lockstep"),
    *("--set", 'faults=[{kind="bias", meters=["vm_bus3"], start=2, stop=9}]'),
    *("--set", 'estimators=["sdr-mhe", {method="wls", name="it\'s 100%\\t\\\\N"}]'),
)


def comparable(output):
    result = json.loads(output, parse_float=lambda text: float(f"{float(text):.9g}"))
    for row in result["scores"]:
        del row["mean_solve_ms"], row["max_solve_ms"]
    return result


def test_every_command_gives_what_it_gives_on_sqlite(shell, postgres):
    url, port = postgres.new_database(), free_port()
    done = [shell.run("run", *RUN, "--json", "--db", url)]
    assert comparable(done[0].stdout) == comparable(shell.run("run", *RUN, "--json").stdout)
    assert shell.run("export", "--db", url).stdout == shell.run("export").stdout
    simulator, _ = shell.serve("simulate", "paper", "--port", port, "--db", url)
    done.append(shell.run("estimate", "paper", "--port", port, "--db", url))
    assert simulator.wait() == 0
    done += [shell.run(*command, "--db", url) for command in (("score", 1), ("report", 1))]
    done.append(shell.run("campaign", "paper", "--runs", 2, "--steps", 4, "--db", url))
    done.append(shell.run("report", "-o", "campaign.html", "--db", url))
    address = re.search(r"http\S+", shell.start("watch", 1, "--db", url).stderr.readline())[0]
    with urlopen(f"{address}page.json") as reply:
        live = reply.read().decode()
    assert "vm_bus3" in live
    for query in re.findall(r"```sql\n(.*?)```", (ROOT / "docs/sql.md").read_text(), re.S):
        assert postgres.sql(url, query)

    tables = postgres.sql(url, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    texts = [str(postgres.sql(url, f"SELECT * FROM {name}")) for (name,) in tables]
    texts += [live, *(process.stdout + process.stderr for process in done)]
    texts += [page.read_text() for page in shell.folder.glob("*.html")]
    assert not any(PASSWORD[:5] in text for text in texts)


def test_failures_name_the_server_and_not_the_password(shell, postgres):
    url = postgres.new_database()
    wrong = {
        url: "this database is empty",
        url.replace(PASSWORD, f"{PASSWORD}x"): "password authentication failed",
        f"{url}x": "does not exist",
        url.replace(str(postgres.port), str(free_port())): "Connection refused",
        url.replace("://", ":/"): "it should be like postgresql://",
        url.replace("postgresql", "postgress"): "it should be a path",
        f"host=127.0.0.1 password={PASSWORD}": "it should be a path",
    }
    for target, cause in wrong.items():
        message = shell.refuse("score", "--db", target)
        assert cause in message
        assert PASSWORD[:5] not in message and PASSWORD[-5:] not in message


@pytest.mark.parametrize(
    ("url", "parameters"),
    [
        ("postgres:///grid", {"dbname": "grid"}),
        ("postgresql+psycopg://me:a%40b@[::1]:5433/g", {"user": "me", "password": "a@b", "host": "::1", "port": "5433", "dbname": "g"}),
        ("postgresql://me:a?b#@c@db/g", {"user": "me", "password": "a?b#@c", "host": "db", "dbname": "g"}),
        ("postgresql://db/g?user=me&password=a@b+c", {"host": "db", "dbname": "g", "user": "me", "password": "a@b+c"}),
    ],
)  # fmt: skip
def test_urls(url, parameters):
    server = Server.at(url)
    assert server.parameters == parameters
    assert "a@b" not in server.label + repr(server)


def settings(url):
    """Of the second transaction, since the first one's rollback must not undo ours."""
    engine = Server.at(url).open_engine(10.0)
    names = "lock_timeout", "search_path", "application_name", "client_encoding"
    for _ in range(2):
        with engine.connect() as connection:
            found = [connection.scalar(sa.text(f"SHOW {name}")) for name in names]
    engine.dispose()
    return found


def test_the_users_settings_win(postgres, monkeypatch, tmp_path):
    url, usual = postgres.new_database(), '"$user", public'
    assert settings(url) == ["10s", usual, "gridloop", "UTF8"]
    monkeypatch.setenv("PGOPTIONS", "-c search_path=mine")
    monkeypatch.setenv("PGAPPNAME", "study")
    monkeypatch.setenv("PGCLIENTENCODING", "LATIN1")
    assert settings(url) == ["10s", "mine", "study", "UTF8"]
    with postgres.connect() as connection:
        connection.execute(f"ALTER DATABASE {url.rpartition('/')[2]} SET lock_timeout = '4s'")
    assert settings(url)[0] == "4s"
    monkeypatch.setenv("PGOPTIONS", "-c lock_timeout=0")
    assert settings(url)[:2] == ["0", usual]
    assert settings(f"{url}?options=-clock_timeout=2s")[0] == "2s"
    (tmp_path / "services").write_text("[lab]\noptions=-c lock_timeout=3s\napplication_name=lab\n")
    monkeypatch.setenv("PGSERVICEFILE", str(tmp_path / "services"))
    assert settings(f"{url}?service=lab") == ["3s", usual, "lab", "UTF8"]


def test_pgoptions_chooses_the_schema_and_the_wait_for_a_lock(postgres, monkeypatch):
    url = postgres.new_database()
    with postgres.connect(url.rpartition("/")[2]) as other:
        other.execute("CREATE TABLE theirs (id int); CREATE SCHEMA mine")
        monkeypatch.setenv("PGOPTIONS", "-c search_path=mine -c lock_timeout=50")
        Database(url, create=True).close()
        assert other.execute("SELECT count(*) FROM mine.runs").fetchall() == [(0,)]
        other.execute("BEGIN; LOCK mine.runs")
        with pytest.raises(InputError, match="longer than lock_timeout"):
            Database(url, create=True)


@pytest.mark.parametrize(
    ("environment", "query", "expected_s"),
    [
        ({}, "", 10),
        ({"PGCONNECT_TIMEOUT": "3"}, "", 3),
        ({"PGCONNECT_TIMEOUT": "3"}, "?connect_timeout=4", 4),
        ({"PGCONNECT_TIMEOUT": "3"}, "?service=lab", 5),
        ({"PGSERVICE": "lab"}, "", 5),
    ],
)
def test_the_users_connect_timeout_wins(monkeypatch, tmp_path, environment, query, expected_s):
    def connect(*_, connect_timeout, **__):
        raise psycopg.OperationalError(f"waited {connect_timeout} s")

    (tmp_path / "services").write_text("[lab]\nconnect_timeout=5\n")
    for name, value in (environment | {"PGSERVICEFILE": str(tmp_path / "services")}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(psycopg, "connect", connect)
    with pytest.raises(InputError, match=f"waited {expected_s} s"):
        Database(f"postgresql://127.0.0.1/grid{query}")


def test_two_processes_make_one_schema(postgres):
    url = postgres.new_database()
    script = "import sys; from store.database import Database; Database(sys.argv[1], create=True)"
    both = [subprocess.Popen([sys.executable, "-c", script, url]) for _ in range(2)]
    assert [process.wait() for process in both] == [0, 0]


def test_a_missing_driver_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    with pytest.raises(InputError, match="needs the extra 'postgres'"):
        Database("postgresql:///grid")
