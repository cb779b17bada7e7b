import json
import os
import re
import subprocess
import sys
from pathlib import Path

from tests.commands import ROOT, free_port

COMPOSE = ROOT / "docker/compose.yaml"


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    python, site = [sys.executable, "-m"], tmp_path / "site"
    subprocess.run(
        [*python, "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT], check=True
    )
    subprocess.run([*python, "zipfile", "-e", *tmp_path.glob("*.whl"), site], check=True)
    inside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import gridloop, store; print(store.__file__)"], **inside
    )
    assert where.startswith(str(site))
    result = json.loads(
        subprocess.check_output([*python, "gridloop", "run", "paper", "--json"], **inside)
    )
    assert (result["status"], len(result["scores"])) == ("done", 4)


def test_docker_files_lint():
    subprocess.run(
        [Path(sys.executable).with_name("hadolint"), ROOT / "docker/Dockerfile"], check=True
    )
    subprocess.run(["docker-compose", "-f", COMPOSE, "config", "-q"], check=True)


def test_the_compose_commands_as_local_processes(shell):
    local = {
        "0.0.0.0": "127.0.0.1",
        "simulator": "127.0.0.1",
        '"5020"': free_port(),
        "/data/gridloop.db": "gridloop.db",
    }
    commands = re.findall(r"command: \[(.*)\]", COMPOSE.read_text())
    services = [
        shell.start(*(local.get(word, word.strip('"')) for word in c.split(", "))) for c in commands
    ]
    assert [service.wait() for service in services] == [0, 0]
    assert shell.sql("SELECT status, count(*) FROM runs JOIN scores USING (run_id)") == [
        ("done", 4)
    ]
