"""The `report` command."""

from pathlib import Path

import click

from sdqueue.cli.console import check_destinations, tell, tell_notes
from sdqueue.cli.options import (
    ModelArguments,
    engine_flag,
    input_files,
    model_argument,
    model_flags,
    out_flag,
)


@click.command(short_help="Write one web page, with a live flow diagram.")
@model_argument
@out_flag("FILE", "Ending in .html.", required=True)
@engine_flag("pysd", "native", "simulation")
@model_flags
def report(arguments: ModelArguments, out: Path, engine: str | None) -> None:
    """Write one web page, with a live flow diagram, that works offline."""
    from sdqueue.studies.report import write_report

    queue = arguments.load()
    check_destinations(input_files(queue), [out])
    notes = write_report(queue, out, engine)
    tell_notes(notes)
    tell(f"Wrote {out}")
