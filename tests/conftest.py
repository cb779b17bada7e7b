import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from tests.commands import Shell
from tests.servers import postgres_server


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server
