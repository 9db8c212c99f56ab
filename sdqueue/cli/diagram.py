"""The `diagram` command."""

from pathlib import Path

import click

from sdqueue.cli.console import check_destinations, tell, tell_notes
from sdqueue.cli.options import (
    ModelArguments,
    input_files,
    model_flags,
    model_or_file_argument,
    out_flag,
)


@click.command()
@model_or_file_argument
@out_flag("FILE", "Ending in .png, .svg, .pdf or .graphml.", required=True)
@click.option(
    "--view",
    type=click.Choice(["flow", "states", "overview"]),
    help="Levels and flows, the state-transition diagram, or (a network's default) its stations.",
)
@click.option("--station", metavar="NAME", help="Draw the levels of this station.")
@click.option(
    "--at", metavar="TIME", help="Shade the levels at a time, such as 2.5, 10:30 or steady."
)
@model_flags
def diagram(
    arguments: ModelArguments, out: Path, view: str | None, station: str | None, at: str | None
) -> None:
    """Draw the flow diagram or the state-transition diagram."""
    from sdqueue.studies.file_job import write_diagram

    source = arguments.load_or_path()
    check_destinations(input_files(source), [out])
    notes = write_diagram(source, out, view, station, at)
    tell_notes(notes)
    tell(f"Wrote {out}")
