import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest

from tests.commands import Shell


@pytest.fixture
def shell(tmp_path):
    shell = Shell(tmp_path)
    yield shell
    shell.close()
