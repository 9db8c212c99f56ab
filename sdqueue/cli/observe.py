"""The `observe` command."""

import re
from pathlib import Path
from typing import Any

import click

from sdqueue.cli.console import (
    STANDARD_OUTPUT,
    check_destinations,
    show,
    tell,
    tell_notes,
    write_csv,
)
from sdqueue.cli.options import csv_flag, repeated, whole_number
from sdqueue.errors import ModelError
from sdqueue.files import check_suffix, write_files

_BETWEEN_DATES = re.compile(r"\.\.|\s+to\s+|:|,(?=\s*\d+[-/.])")


@click.command(short_help="Measure a log of customers, and fit a model to it.")
@click.argument("log", type=Path, help="A CSV, TSV or xlsx file with a row for each customer.")
@click.argument(
    "model", type=Path, required=False, help="With --check, a model of your own to judge."
)
@click.option(
    "--check", is_flag=True, help="Print and plot a model's predictions beside the log, by period."
)
@click.option(
    "--plot", type=Path, metavar="FILE", help="The plot of --check; by default LOG-check.png."
)
@click.option(
    "--json", "as_json", is_flag=True, help="Print the overall measures as one JSON object."
)
@csv_flag
@click.option(
    "--output", "-o", type=Path, metavar="MODEL.yaml", help="Write a model fitted to the log."
)
@click.option("--period", metavar="TIME", help="The length of a period, such as 30 min.")
@click.option("--servers", type=whole_number, metavar="N", help="By default, found from the log.")
@click.option(
    "--time-unit", metavar="UNIT", help="Of the results and of plain numbers; minute by default."
)
@repeated("--days", metavar="WEEKDAYS", help="Such as Tue, Mon-Fri or Sat,Sun.")
@repeated(
    "--dates", metavar="FIRST..LAST", help="One date, or a range such as 2024-03-04..2024-03-15."
)
@repeated("--where", metavar="COLUMN=VALUE", help="Or COLUMN!=VALUE. Repeat for each.")
@click.option(
    "--skip-bad-rows", is_flag=True, help="Leave out rows with impossible times, however many."
)
@repeated(
    "--columns",
    metavar="PART=NAME",
    help="Name the column of arrival, start, end, wait, service, stay, outcome, date or "
    "servers. Repeat for each.",
)
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@click.option("--date-order", metavar="ORDER", help="day_first or month_first.")
@click.option("--decimal", metavar="MARK", help="point or comma.")
@click.option(
    "--time-format", metavar="FORMAT", help="hhmm, excel, unix, or the unit of plain numbers."
)
def observe(
    log: Path,
    model: Path | None,
    check: bool,
    plot: Path | None,
    as_json: bool,
    csv: str | None,
    output: Path | None,
    dates: list[str] | None,
    columns: list[str] | None,
    **choices: Any,
) -> None:
    """Measure a log of customers, fit a model to it, and check that model against it."""
    import json

    from sdqueue.data.export import to_csv
    from sdqueue.studies.observe import observe as measure

    if as_json and csv == STANDARD_OUTPUT:
        raise ModelError("--json and --csv - both want standard output. Give --csv a file name.")
    if not check and (model or plot):
        raise ModelError(
            f"{model or '--plot'} is used only with --check. Add that, or leave it out."
        )
    if model and log.suffix.lower() in (".yaml", ".yml"):  # as in --check MODEL LOG
        log, model = model, log
    if check:
        plot = plot or Path(f"{log.stem}-check.png")
        check_suffix(plot, "a plot", ".png", ".svg", ".pdf")
    check_destinations(filter(None, [log, model]), filter(None, [output, plot]), csv)
    if output:
        check_suffix(output, "a model in YAML", ".yaml", ".yml")
    observed = measure(
        log,
        columns=_column_names(columns or []),
        dates=[date.strip() for text in dates or [] for date in _BETWEEN_DATES.split(text)],
        **choices,  # the other flags have the names of the function's arguments
    )
    tell_notes(observed.notes)
    files = {}
    if output:
        files[output] = observed.model_text().encode("utf-8")
    table = observed.periods
    measures = observed.measures
    summary = observed.summary
    if plot:
        from sdqueue.views.diagram.paint import picture

        checked = observed.check(model)
        tell_notes(checked.notes)
        files[plot] = picture(checked.plot(), plot.suffix)
        table = checked.table
        measures = {**checked.totals, "is_prediction": checked.is_prediction}
        summary = checked.summary
    if csv and csv != STANDARD_OUTPUT:
        files[Path(csv)] = to_csv(table)
    write_files(files)

    if csv == STANDARD_OUTPUT:
        write_csv(to_csv(table), csv)
    elif as_json:
        show(json.dumps(measures, indent=2))
    else:
        show(summary())
    if output:
        tell(f"Wrote {output}, fitted to all the chosen rows. Its comments say how.")
    if plot:
        tell(f"Wrote {plot}")


def _column_names(assignments: list[str]) -> dict[str, str]:
    """The column that each --columns PART=NAME gives to a part of a customer's record."""
    names = {}
    for text in assignments:
        part, _, name = text.partition("=")
        names[part.strip()] = name
    return names
