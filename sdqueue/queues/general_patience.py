"""Patience that is not exponential, approximated by a rate of giving up for each place in the line.

If customers join at the rate lambda, the j-th from the end of the line has waited about j / lambda,
and so gives up at about the hazard rate of patience at that age (Whitt, 2005, "Engineering solution
of a basic call-center model", Management Science 51(2), 221-235). With H the cumulative hazard, a
line of k then loses customers at the rate

    G(k) = lambda H(k / lambda).

This is exact for exponential patience. Two changes are ours. Whitt adds the hazard rates at the k
ages, where we integrate, so that a fixed patience can be taken too. And for lambda we take the
*pace* of the line: the arrival rate, or the rate of service if that is higher. A line that is found
in a quiet hour formed as quickly as it is being served, and so its customers have not waited long.
"""

import math
from dataclasses import dataclass
from functools import partial

from sdqueue.distributions.families import Exponential
from sdqueue.distributions.hazard import HazardPiece, hazard_pieces
from sdqueue.expr import ZERO, Expr, maximum, minimum, sum_of
from sdqueue.queues.birth_death import BirthDeathStation
from sdqueue.queues.features import INFINITE_SERVERS
from sdqueue.queues.inputs import StationInputs
from sdqueue.queues.mechanism import Mechanism
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.station_model import StationModel
from sdqueue.spec.model import Station

_NOTE = (
    "Patience that is not exponential is approximated, by a rate of giving up for each place in "
    "the line (Whitt, 2005). In steady queues of ten servers or more, its mean wait was within "
    "5% for a cv of patience up to 1, and a third too long for a cv of 2. With one server it can "
    "be out by half."
)


@dataclass(frozen=True)
class _LinePatience:
    """The rates at which the customers of one line give up."""

    pieces: tuple[HazardPiece, ...]
    rate: Expr
    """The reciprocal of the mean patience."""
    pace: Expr

    def of_last(self, count: Expr) -> Expr:
        """G(count): the total rate of the last `count` in the line.

        Their greatest age, in mean patiences, is count * rate / pace. It is compared with the ends
        of each piece after multiplying by the pace, so that nothing is divided by zero.
        """
        if count == ZERO:
            return ZERO
        terms = []
        for piece in self.pieces:
            within_piece = maximum(count * self.rate - piece.begin * self.pace, 0)
            if math.isfinite(piece.end):
                within_piece = minimum(within_piece, (piece.end - piece.begin) * self.pace)
            terms.append(piece.hazard_rate * within_piece)
        return sum_of(terms)


def _line_patience(rates: StationInputs) -> _LinePatience:
    station = rates.station
    assert station.patience
    own = rates.classes[0]
    # A line moves on at least by giving up, even when nobody comes and nobody serves.
    paces = [own.patience, rates.servers * own.service.rate]
    if own.arrival and station.population is None:
        paces.append(own.arrival.rate)
    doc = "Customers per time unit who pass along the line. The last k took k / this to come"
    pace = rates.declare("pace of the line", maximum(*paces), "rate", doc, ())
    return _LinePatience(hazard_pieces(station.patience.true_distribution), own.patience, pace)


def _of_whole_line(rates: StationInputs, length: Expr, ahead: Expr, count: Expr) -> Expr:
    """G(length). It is an input, so that a written model has it by name in each state."""
    doc = "Waiting customers who give up per time unit, each at the hazard rate for its place"
    return rates.declare("giving up rate", _line_patience(rates).of_last(length), "rate", doc, ())


def _of_section(rates: StationInputs, length: Expr, ahead: Expr, count: Expr) -> Expr:
    """The part of G(length) that falls to `count` customers in a row, behind `ahead`."""
    of_last = _line_patience(rates).of_last
    return of_last(length - ahead) - of_last(length - ahead - count)


def _with_reneging_by_place(station_model: StationModel) -> StationModel:
    if INFINITE_SERVERS.is_used(station_model.station):  # nobody waits
        return station_model
    # Only a tagged customer tells one part of the line from another.
    by_place = partial(
        _of_section if station_model.tagging else _of_whole_line, station_model.rates
    )
    if isinstance(station_model, PhaseTypeServers):
        station_model.lines[0].reneging_by_place = by_place
    else:
        assert isinstance(station_model, BirthDeathStation)
        station_model.reneging_by_place = by_place
    station_model.everyone_matters = True  # a customer's age is told by the number behind
    station_model.notes += (_NOTE,)
    return station_model


def _is_used(station: Station) -> bool:
    patiences = [station.patience, *[item.patience for item in station.classes]]
    return any(item and not isinstance(item.true_distribution, Exponential) for item in patiences)


GENERAL_PATIENCE = Mechanism(
    name="non-exponential patience",
    key="patience",
    is_used=_is_used,
    combines_with=frozenset(
        {
            "phase-type arrivals",
            "phase-type service",
            "a staff schedule",
            "infinite servers",
            "shift_end: finish",
            "balking",
            "patience",
            "stations",
            "population",
            "servers as a formula",
            "retrial",
            "fractional servers",
        }
    ),
    takes_variables=True,
    instead="Use the simulation engine, or exponential patience.",
    letters={"giving up rate": "G"},
    wrap=_with_reneging_by_place,
)
