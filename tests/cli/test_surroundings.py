"""The command in a process of its own, and in places that get in its way."""

import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import click
import pytest

import sdqueue

QUICK = ("run", "mm1k", "--engine", "native", "--horizon", 1)
SDQUEUE = (sys.executable, "-m", "sdqueue")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_help_loads_no_heavy_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *SDQUEUE[1:], "--help"], capture_output=True, text=True
    )
    assert "generate" in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {
        "numpy",
        "pandas",
        "pydantic",
    }


def test_a_native_run_loads_nothing_that_writes_draws_or_simulates():
    command = [
        sys.executable,
        "-X",
        "importtime",
        *SDQUEUE[1:],
        "run",
        "mm1k",
        "--engine",
        "native",
    ]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "sdqueue.solvers.transient" in loaded
    unneeded = {"pysd", "matplotlib", "sdqueue.stockflow", "sdqueue.engines.simulation.transient"}
    assert not loaded & unneeded
    assert "pandas" not in loaded  # a summary needs no table
    assert "scipy.special" not in loaded


def test_importing_and_loading_need_no_engine():
    code = (
        "import sdqueue, sys; sdqueue.load('mm1k'); "
        "print({'pysd', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_accents_and_spaces_on_a_console_that_is_not_utf_8(tmp_path):
    folder = tmp_path / "Zoë's café"
    folder.mkdir()
    model = folder / "file d'attente é.yaml"
    model.write_text(
        "name: 窓口 λ\nqueue: M/M/1/3\narrival: {rate: 1}\nservice: {rate: 2}\nhorizon: 1\n",
        "utf-8",
    )
    done = subprocess.run(
        [*SDQUEUE, "run", model, "-o", folder / "résultats"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "cp437"},
    )
    assert done.returncode == 0
    assert b"Warning" not in done.stderr
    assert len(contents(folder / "résultats")) == 5
    assert list(contents(folder)) == [model.name]


@pytest.mark.parametrize(
    ("fault", "code"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2),
        (PermissionError(13, "Denied"), 2),
        (KeyboardInterrupt, 130),
    ],
)
def test_a_failure_while_saving_leaves_earlier_output_whole(command, monkeypatch, fault, code):
    command(*QUICK, "-o", "out")
    earlier, write, calls = contents("out"), Path.write_bytes, []

    def failing(path, data):
        calls.append(path)
        write(path, data[: len(data) // 2] if len(calls) == 3 else data)
        if len(calls) == 3:
            raise fault

    monkeypatch.setattr(Path, "write_bytes", failing)
    assert command(*QUICK, "--set", "capacity=4", "-o", "out").code == code
    assert contents("out") == earlier


def test_an_unforeseen_end_of_file_is_not_taken_for_ctrl_c(command, monkeypatch):
    def failing():
        raise EOFError

    monkeypatch.setattr("sdqueue.spec.examples", failing)
    with pytest.raises(click.Abort) as stopped:
        command("examples")
    assert isinstance(stopped.value.__cause__, EOFError)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_a_long_run(tmp_path):
    arguments = [
        "run",
        "mm1k",
        "--engine",
        "pysd",
        "--horizon",
        "2000",
        "--set",
        "save_every=100",
        "-o",
        tmp_path,
    ]
    with subprocess.Popen(
        [*SDQUEUE, *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert "%" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130
    assert contents(tmp_path) == {}


def test_a_reader_that_stops_early(tmp_path):
    arguments = [*map(str, QUICK), "--set", "dt=null", "--set", "save_every=0.001", "--csv", "-"]
    with subprocess.Popen(
        [*SDQUEUE, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        assert process.stdout.read(5) == b"time,"
        process.stdout.close()
        assert b"Traceback" not in process.stderr.read()


def test_an_install_with_nowhere_to_cache_still_runs(tmp_path):
    """A file in the place of each cache folder stops even a user who may write anywhere."""
    shutil.copytree(
        Path(sdqueue.__file__).parent,
        tmp_path / "sdqueue",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for package in list((tmp_path / "sdqueue").rglob("__init__.py")):
        (package.parent / "__pycache__").touch()
    (tmp_path / "home").touch()
    homes = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA", "NUMBA_CACHE_DIR"), str(tmp_path / "home")
    )
    arguments = [
        "run",
        "M/M/1/3",
        "--arrival-rate",
        "8",
        "--service-rate",
        "12",
        "--horizon",
        "9",
        "--engine",
        "native",
    ]
    done = subprocess.run(
        [*SDQUEUE, *arguments], cwd=tmp_path, env=os.environ | homes, capture_output=True, text=True
    )
    assert f"{66 / 65:.4g}" in done.stdout, done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
