"""A real PostgreSQL server and a real Dask cluster, on loopback and in folders of their own."""

import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.commands import free_port, wait_for

PASSWORD = "s3cr@t:/word"


class Postgres:
    def __init__(self, port):
        self.port, self._count = port, 0

    def connect(self, name="postgres"):
        return psycopg.connect(
            host="127.0.0.1", port=self.port, user="bench", password=PASSWORD, dbname=name, autocommit=True
        )  # fmt: skip

    def is_up(self):
        try:
            self.connect().close()
        except psycopg.OperationalError:
            return False
        return True

    def new_database(self):
        """Its URL, with the password as a user would paste it."""
        self._count += 1
        with self.connect() as connection:
            connection.execute(f"CREATE DATABASE grid{self._count}")
        return f"postgresql://bench:{PASSWORD}@127.0.0.1:{self.port}/grid{self._count}"

    def sql(self, url, query):
        with self.connect(url.rpartition("/")[2]) as connection:
            return connection.execute(query).fetchall()


@contextmanager
def postgres_server():
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    is_root = os.geteuid() == 0  # as which PostgreSQL refuses to run
    owner = {"user": "postgres", "group": "postgres"} if is_root else {}
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # where its own user can reach
        Path(folder, "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, **owner)
        inside = {"cwd": folder, "stdout": subprocess.DEVNULL, **owner}
        server = Postgres(free_port())
        options = "-U bench -A scram-sha-256 --pwfile password -E UTF8 --no-locale --no-sync"
        subprocess.run([initdb, "data", *options.split()], check=True, **inside)
        options = f"-D data -h 127.0.0.1 -p {server.port} -k {folder} -F"
        command = [Path(initdb).with_name("postgres"), *options.split()]
        with subprocess.Popen(command, stderr=subprocess.DEVNULL, **inside) as process:
            try:
                wait_for(server.is_up)
                yield server
            finally:
                process.send_signal(2)


@contextmanager
def dask_cluster(folder):
    """The scheduler's address, the scheduler, and its two workers."""
    folder.mkdir()
    port, processes = free_port(), []
    dask = [Path(sys.executable).with_name("dask")]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address, quiet = f"tcp://127.0.0.1:{port}", {"cwd": folder, "stderr": subprocess.DEVNULL}
    worker = ["worker", address, "--nthreads", "1", "--no-nanny", "--local-directory", folder]
    try:
        for role in (["scheduler", "--port", str(port)], worker, worker):
            processes.append(subprocess.Popen([*dask, *role, *local], **quiet))
        from distributed import Client

        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[0], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()
