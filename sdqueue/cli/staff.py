"""The `staff` command."""

from pathlib import Path
from typing import Any

import click

from sdqueue.cli.console import (
    STANDARD_OUTPUT,
    check_destinations,
    show_summary,
    tell,
    tell_notes,
    write_csv,
)
from sdqueue.cli.options import (
    ModelArguments,
    csv_flag,
    engine_flag,
    model_argument,
    model_flags,
    out_flag,
    paths_in,
    repeated,
    whole_number,
)

_FILE_SUFFIXES = (".xlsx", ".csv", ".png")


@click.command(short_help="Find the servers that each period needs.")
@model_argument
@repeated(
    "--target",
    metavar="SHARE",
    help="The service level; 0.8 if there is no other target. For one class, write "
    "CLASS=SHARE. So too for --within, --max-wait and --max-abandonment.",
)
@repeated("--within", metavar="TIME", help="Its time limit, such as 20 s; by default wait_target.")
@click.option(
    "--period",
    metavar="TIME",
    default="1 h",
    show_default=True,
    help="How often the staff may change.",
)
@repeated("--max-wait", metavar="TIME", help="The longest mean wait in a period.")
@repeated(
    "--max-abandonment", metavar="SHARE", help="The most who may give up, balk or find it full."
)
@click.option("--max-utilization", metavar="SHARE", help="The busiest a period may be.")
@click.option(
    "--shrinkage",
    metavar="SHARE",
    default="0",
    show_default=True,
    help="Scheduled staff who are not on duty.",
)
@click.option(
    "--min-servers",
    type=whole_number,
    metavar="N",
    help="The least on duty; by default 1 while customers come.",
)
@click.option("--max-servers", type=whole_number, metavar="N", help="The most on duty.")
@click.option(
    "--shifts", type=Path, metavar="FILE", help="Shift patterns and costs, for the cheapest roster."
)
@click.option("--at", metavar="NAME", help="The station or the team to staff.")
@engine_flag("native", "simulation")
@out_flag("DIR", "Save the plan, plot, roster, workbook and model.")
@csv_flag
@model_flags
def staff(
    arguments: ModelArguments,
    shifts: Path | None,
    out: Path | None,
    csv: str | None,
    **choices: Any,
) -> None:
    """Find the servers that each period needs, and compare with Erlang C."""
    from sdqueue.data.export import to_csv
    from sdqueue.studies import staffing
    from sdqueue.studies.staffing.plan import file_names, inputs_to_keep

    queue = arguments.load()
    check_destinations(inputs_to_keep(queue, shifts, out), paths_in(out, file_names(shifts)), csv)
    # The other flags have the names of the function's arguments.
    plan = staffing.staff(queue, shifts=shifts, **choices)
    saved = [] if out is None else plan.save(out)
    if csv is not None:
        write_csv(to_csv(plan.table), csv)
    tell_notes(plan.notes)
    show_summary(plan.summary(brief=csv == STANDARD_OUTPUT), csv)
    if out is not None and out.suffix.lower() in _FILE_SUFFIXES:
        tell_notes([f"-o takes a folder, so {out} is a folder, with the files inside it."])
    if saved:
        tell(f"Saved in {out}: {', '.join(path.name for path in saved)}")
