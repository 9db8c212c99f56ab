"""What every kind of waiting line and servers offers, so that any of them can join a model.

A station model knows nothing of where customers come from or go to. It offers *moves*, which are
transition rules whose rates are probabilities, and `arrivals` and `routing` chain these into whole
transitions: "a service ends here, then the customer joins there".
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from sdqueue.ctmc.chain import State, TransitionRule
from sdqueue.ctmc.moves import NO_CHANGE, in_sequence
from sdqueue.ctmc.place import Place
from sdqueue.ctmc.space import Coordinate
from sdqueue.ctmc.symbols import CoordinateSym
from sdqueue.expr import ONE, ZERO, Array, Expr, Values
from sdqueue.queues.chain import Label
from sdqueue.queues.extension import Extension
from sdqueue.queues.inputs import StationInputs


@dataclass(frozen=True)
class Tagging:
    """Asks for the states that follow one customer, the tagged one, instead of the whole queue."""

    class_index: int
    """The customer's class, counted from the highest priority."""
    until: Literal["start", "leave"]
    """Whether to follow the customer until service starts, or until leaving."""
    track_behind: bool
    """Whether those who will be served after the customer matter, and so must be in the state."""
    interruption: Literal["latest", "drawn"] = "latest"
    """Who in the customer's class loses a server first: the latest arrival, or one by lot."""
    later_arrivals: Literal["counted", "counted until lost", "listed", "by place"] = "counted"
    """How the state knows who came after the customer, where it must. See `arrival_order`."""


@dataclass(frozen=True)
class Departure:
    """A transition in which customers of one class leave."""

    rule: TransitionRule
    class_index: int = 0
    customers: int = 1


class StationModel(ABC):
    """The waiting line and the servers of one station.

    `present`, `waiting` and `busy` are expressions in its coordinates: the numbers of customers at
    the station and in its line, and the number of servers at work.

    Parameters
    ----------
    rates
        The station's inputs.
    truncation_level
        The most customers that its states hold. This is the capacity, if there is one.
    tagging
        Given if the states are to follow one customer.
    """

    coordinates: tuple[Coordinate, ...]
    present: Expr
    waiting: Expr
    busy: Expr
    size: float
    """About how many states the coordinates make."""
    servers_can_vary = False
    """Whether the states stay the same if the number of servers is changed."""
    staffing: Mapping[str, Expr] = {}
    """Coordinates that record how many are on duty, each with the input that it follows."""
    tag_waits: Expr = ZERO
    """With `tagging`: 1 while the tagged customer waits, and 0 in service.

    It lies between the two where the customer has only a fraction of a server.
    """
    tagged_place: Place | None = None
    """With `tagging`: the customer's place, if that is all that is added to the queue's states."""
    everyone_matters = False
    """Whether a tagged customer's wait can depend on those who come later and wait behind."""
    everyone_matters_in_service = False
    """Whether they can matter once the tagged customer's service has started."""
    ends_at_service_start = False
    """Whether its own rules end in REACHED when a `tagging` goes only until service starts.

    If not, that is added to them, by a test of `tag_waits`.
    """
    shared_coordinates: tuple[Coordinate, ...] = ()
    """Coordinates that it has in common with other stations. Its own ranges may name them."""
    most_held = 0
    """The most finished customers that it can hold for other stations."""
    notes: tuple[str, ...] = ()
    """What every result must say of it, such as that it is an approximation."""
    extensions: tuple[Extension, ...] = ()
    """What the station's other mechanisms keep beside it. `station_choice` attaches them."""

    def __init__(
        self, rates: StationInputs, truncation_level: int, tagging: Tagging | None = None
    ) -> None:
        self.rates = rates
        self.station = rates.station
        self.truncation_level = truncation_level
        self.tagging = tagging

    def coordinate(self, name: str) -> CoordinateSym:
        """The symbol for one of this station's coordinates."""
        return CoordinateSym.of(self.station.name, name)

    def connect(self, network: Mapping[str, "StationModel"]) -> None:  # noqa: B027
        """Take note of the model's other stations. This is called once they all exist."""

    def conditions(self) -> tuple[Expr, ...]:
        """Tests that every state passes, besides the ranges of the coordinates.

        With `shared_coordinates`, they may name the coordinates of other stations.
        """
        return ()

    def of_class(self, class_index: int) -> tuple[Expr, Expr, Expr]:
        """The numbers present, waiting and being served, of one class."""
        return self.present, self.waiting, self.busy

    def measures(self) -> dict[str, Expr]:
        """The value in a state of each column that its mechanism adds, by name.

        A part's columns are named "PART.busy". A standard column named here takes this value in
        place of its usual one.
        """
        return {}

    @abstractmethod
    def join(self, class_index: int, count: Expr = ONE, most: int = 1) -> list[TransitionRule]:
        """The moves by which `count` customers come in. There is room, and `count` <= `most`."""

    @abstractmethod
    def services(self) -> list[Departure]:
        """The transitions in which a service ends and its customers leave."""

    @abstractmethod
    def reneging(self) -> list[Departure]:
        """The transitions in which a waiting customer gives up."""

    def reneging_with_sequel(self) -> list[Departure]:
        """`reneging`, each followed by what the extensions say becomes of the customer."""
        departures = self.reneging()
        for extension in self.extensions:
            departures = [
                replace(departure, rule=rule)
                for departure in departures
                for rule in in_sequence(
                    [departure.rule], extension.after_reneging(departure.class_index)
                )
            ]
        return departures

    def blocked_services(self, destination: "StationModel") -> list[TransitionRule]:
        """The transitions in which a service ends although its destination is full.

        By default there are none: the service is repeated, which is Clark's rule.
        """
        return []

    def overflows_at(self, destination: "StationModel") -> bool:
        """Whether a customer who finds the destination at its truncation level is lost."""
        return False

    def unblock(self, destination: "StationModel") -> list[TransitionRule]:
        """The moves by which a customer held here leaves for a place just freed at `destination`.

        Their guards pick the states in which that customer is the next to move there. The server
        is left free, since a customer from further upstream may be about to `join`.
        """
        return []

    def after_unblocking(self) -> list[TransitionRule]:
        """The step that follows `unblock` here if nobody joins."""
        return NO_CHANGE

    def other_rules(self) -> list[TransitionRule]:
        """The transitions in which nobody comes or goes."""
        return []

    def classes_that_overtake(self) -> Collection[int]:
        """With `tagging`: the other classes whose later arrivals can delay the customer."""
        assert self.tagging
        return range(self.tagging.class_index)

    def from_untagged(self, untagged: "StationModel") -> TransitionRule:
        """With `tagging`: the move that restates a state of the queue in these coordinates."""
        return TransitionRule()

    def enter(self, before: int, after: Expr, most: int) -> list[TransitionRule]:
        """With `tagging`: the moves from an untagged state to one of these, as the customer joins.

        `before` and `after` others of the same batch, which has `most` in all, join too.
        """
        return []

    @abstractmethod
    def start(self, grids: Values, on_duty: float) -> Array | float:
        """The probability of each state at the start of a run, given its number present.

        Every service is taken to have just begun. `grids` has the coordinates of the states, and
        `on_duty` is the number of servers at the start.
        """

    @abstractmethod
    def label(self, state: State) -> Label:
        """The number present as `column`; in `name` and `meaning`, only what else there is."""
