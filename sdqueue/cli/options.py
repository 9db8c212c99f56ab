"""The arguments and flags that most commands share, and the model that they describe."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sdqueue.errors import ModelError

if TYPE_CHECKING:
    from sdqueue.spec.model import Model

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


def repeated(*names: str, **settings: Any) -> Decorator:
    """A flag that may be given several times. Its value is a list, or None if it is not given."""

    def as_list(context: click.Context, flag: click.Parameter, values: tuple[Any, ...]) -> Any:
        return list(values) or None

    return click.option(*names, multiple=True, callback=as_list, **settings)


def out_flag(metavar: str, help: str, required: bool = False) -> Decorator:
    """The flag that names the file or the folder to write."""
    return click.option("--out", "-o", type=Path, metavar=metavar, help=help, required=required)


def engine_flag(*engines: str) -> Decorator:
    """The flag that chooses among these engines."""
    return click.option(
        "--engine", type=click.Choice(engines), help="By default it is chosen to suit the model."
    )


def whole_number(text: str) -> int:
    """The value of a flag that counts. It may be written 3.0, as a spreadsheet would."""
    digits, _, fraction = text.strip().partition(".")
    if not fraction.strip("0"):
        with suppress(ValueError):
            return int(digits)
    raise click.BadParameter(f"{text!r} is not a whole number.")


percentile_flag = repeated(
    "--percentile",
    "percents",
    type=float,
    metavar="95",
    help="Add this percentile of the wait and of the time in the system. May be repeated.",
)
csv_flag = click.option(
    "--csv", metavar="FILE|-", help="Write the table as CSV; - is standard output."
)
model_argument = click.argument(
    "model", help="A YAML file, the name of an example, or Kendall notation such as M/M/2/10."
)
model_or_file_argument = click.argument(
    "model",
    help="A YAML file, the name of an example, Kendall notation such as M/M/2/10, "
    "or a .mdl, .xmile or .stmx file.",
)


def model_flags(command: Command) -> Command:
    """Add the flags that change the model. With MODEL, they become the command's first argument.

    This must be the decorator nearest to the command.
    """

    @click.option(
        "--arrival-rate", metavar="RATE", help="Arrivals per time unit, such as 8 or 8/h."
    )
    @click.option("--service-rate", metavar="RATE", help="Services per time unit by one server.")
    @click.option("--horizon", metavar="TIME", help="The length of the run.")
    @repeated(
        "--set", "settings", metavar="KEY=VALUE", help="Override any key, such as service.rate=10."
    )
    @wraps(command)
    def with_model(
        model: str,
        arrival_rate: str | None,
        service_rate: str | None,
        horizon: str | None,
        settings: list[str] | None,
        **flags: Any,
    ) -> None:
        command(ModelArguments(model, arrival_rate, service_rate, horizon, settings), **flags)

    return with_model


@dataclass(frozen=True)
class ModelArguments:
    """The MODEL argument and the flags that change the model, as the user typed them."""

    source: str
    arrival_rate: str | None
    service_rate: str | None
    horizon: str | None
    settings: list[str] | None

    def load(self) -> "Model":
        """The model, with the flags applied."""
        from sdqueue import spec

        return spec.load(self.document(), self.overrides())

    def load_or_path(self, queue_flags: Mapping[str, bool] | None = None) -> "Model | Path":
        """The model or, if the source is a Vensim or XMILE file, its path.

        Such a file is taken as it stands, so flags that need a queue are refused. `queue_flags`
        lists the command's own flags of that kind, and says whether each was given.
        """
        from sdqueue import spec

        if not spec.is_sd_file(self.source):
            return self.load()
        flags = {
            "--arrival-rate": self.arrival_rate,
            "--service-rate": self.service_rate,
            "--horizon": self.horizon,
            "--set": self.settings,
            **(queue_flags or {}),
        }
        given = [flag for flag, value in flags.items() if value]
        if given:
            raise ModelError(
                f"{' and '.join(given)} cannot be used with {self.source}: "
                "a Vensim or XMILE file is taken as it stands, and PySD runs it. "
                "Change the file itself, or give a queue model."
            )
        return Path(self.source).expanduser()

    def document(self) -> str | dict[str, str]:
        """The source as `spec.load` takes it. Kendall notation becomes a model of one key."""
        from sdqueue import spec

        if spec.is_kendall(self.source) and not Path(self.source).is_file():
            return {"queue": self.source}
        return self.source

    def overrides(self) -> dict[str, Any]:
        """The keys that the flags change. --set has the last word."""
        flags = {
            "arrival.rate": self.arrival_rate,
            "service.rate": self.service_rate,
            "horizon": self.horizon,
        }
        overrides = {key: value for key, value in flags.items() if value is not None}
        for text in self.settings or []:
            key, value = split_assignment(text, "--set")
            overrides[key] = value
        return overrides


def split_assignment(text: str, flag: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE. `flag` is named in the error if the text has another form."""
    key, sign, value = text.partition("=")
    if not sign or not key.strip():
        raise ModelError(f"{flag} takes KEY=VALUE, such as service.rate=10, not {text!r}.")
    return key.strip(), value


def input_files(source: "Model | Path") -> tuple[Path, ...]:
    """The files that a model was read from, which no output may overwrite."""
    return (source,) if isinstance(source, Path) else source.source.files


def paths_in(folder: Path | None, names: Iterable[str]) -> list[Path]:
    """The paths of these files in the output folder, or none if there is no folder."""
    if folder is None:
        return []
    return [folder / name for name in names]
