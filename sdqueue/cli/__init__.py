"""The command line: arguments in, text out.

Each command is a function. Click makes its flags from the decorators, and its help from the
docstring. A command imports the library only when it runs, so that --help is quick.

`models` has `run`, `generate`, `steady` and `examples`. Every other command has a module of its own
name. `options` has the flags that they share, and `console` what they print and write.
"""

import atexit
import gc
import os
import sys

import click

from sdqueue import __version__
from sdqueue.cli import diagram, models, observe, report, reproduce, staff, sweep
from sdqueue.cli.console import showing_progress, tell
from sdqueue.errors import ModelError

_EXIT_BAD_INPUT = 2
_EXIT_INTERRUPTED = 130
"""By the shells' convention: 128, plus the number of the signal that Ctrl-C sends."""
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

_COMMANDS = (
    models.run,
    models.generate,
    diagram.diagram,
    models.steady,
    report.report,
    staff.staff,
    sweep.sweep,
    observe.observe,
    models.examples,
    reproduce.reproduce,
)


class _Commands(click.Group):
    """Lists its commands in the order of _COMMANDS, and not by the alphabet."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(cls=_Commands, commands=_COMMANDS)
@click.version_option(__version__, message="sdqueue %(version)s", help="Show the version.")
def _sdqueue() -> None:
    """Time-dependent queues as system-dynamics models.

    Try: sdqueue run mm1k -o out
    """


def main(arguments: list[str] | None = None) -> None:
    """Run one command and exit. By default the arguments are those of the process."""
    if arguments is None:
        _collect_garbage_seldom()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a console need not be UTF-8
    try:
        with showing_progress():
            _sdqueue(arguments, prog_name="sdqueue", standalone_mode=False)
    except click.UsageError as error:
        error.show()
        sys.exit(_EXIT_BAD_INPUT)
    except ModelError as error:
        _fail(str(error))
    except MemoryError:
        _fail(
            "There is not enough memory for this model. Reduce its capacity, phases or saved times."
        )
    except KeyboardInterrupt:
        sys.exit(_EXIT_INTERRUPTED)
    except click.Abort as abort:
        # Click turns both Ctrl-C and an EOFError into this. The second must not pass in silence.
        if not isinstance(abort.__cause__, KeyboardInterrupt):
            raise
        sys.exit(_EXIT_INTERRUPTED)
    except OSError as error:
        _discard_standard_output()
        where = error.filename or "Output"
        _fail(f"{where}: {error.strerror or error}. Check that there is room, and access.")
    sys.exit(0)


def _collect_garbage_seldom() -> None:
    """The libraries make a great many objects, and searching those is much of a short command."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _discard_standard_output() -> None:
    """If a write to it has failed, Python would try to flush it at exit, and fail again."""
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, sys.stdout.fileno())


def _fail(message: str) -> None:
    tell(f"Error: {message}")
    sys.exit(_EXIT_BAD_INPUT)
