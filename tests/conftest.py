import gc
import os
from typing import NamedTuple

import pytest

from sdqueue.cli import main

# Each core has a process of tests, so more threads for linear algebra would only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the garbage collector from searching the libraries and the tests again and again."""
    gc.freeze()
    gc.set_threshold(100_000)


class Done(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return Done(stop.value.code or 0, *capsys.readouterr())

    return run
