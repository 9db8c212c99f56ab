"""The `reproduce` command."""

from pathlib import Path

import click

from sdqueue.cli.console import show, tell
from sdqueue.cli.options import out_flag


@click.command(short_help="Recompute the figures of the source papers.")
@out_flag("DIR", "Save the tables, plots, diagrams and models.")
@click.option(
    "--full",
    is_flag=True,
    help="Time PySD at all 25 of the paper's capacities, not 6. Takes minutes.",
)
def reproduce(out: Path | None, full: bool) -> None:
    """Recompute the source papers, and print their figures beside ours."""
    from sdqueue.studies.reproduce.report import reproduce as recompute

    show(recompute(out, full))
    if out is not None:
        tell(f"Saved in {out}")
