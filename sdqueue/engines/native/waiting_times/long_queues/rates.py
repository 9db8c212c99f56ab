"""A long queue as this package sees it: its rates, and what the tagged customer finds."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdqueue.ctmc.chain import Chain, TransitionRule
from sdqueue.ctmc.moves import increment
from sdqueue.ctmc.space import Block, Coordinate, Space
from sdqueue.engines.native.waiting_times.entry import EntryDistribution, Scan
from sdqueue.engines.native.waiting_times.tagged_chain import tagged_chain
from sdqueue.expr import TIME, ZERO, Array, Num, evaluate, greater, substitute
from sdqueue.expr.pieces import piece_edges
from sdqueue.expr.switches import is_stepwise, with_steps
from sdqueue.queues.arrivals import streams_into
from sdqueue.queues.birth_death import BirthDeathStation
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.registry import features
from sdqueue.queues.station_choice import station_models_of
from sdqueue.queues.truncations import room_at
from sdqueue.solvers.probabilities import ProbabilityBatch

NEGLIGIBLE = 1e-10
"""The probability that is left out at each end of a likely range."""

_ROUNDING = 1e-13
_MECHANISMS = {"servers as a formula", "a staff schedule", "balking", "patience", "population"}
"""Those that leave a queue a birth-death chain, served in order of arrival."""


class Rates(NamedTuple):
    """The inputs at one time, with an element for each of some consecutive values of n."""

    present: Array
    joining: Array
    servers: Array
    service: Array
    patience: Array

    def leaving(self, customers: Array | float) -> Array:
        """F(k), for k = `customers`."""
        served = np.minimum(customers, self.servers)
        return np.asarray(served * self.service + (customers - served) * self.patience)


class TaggedCustomer(NamedTuple):
    """The tagged customer on joining: an `entry.Joining` with only its likely states."""

    time: float
    ahead: Array
    """The likely numbers ahead, which are consecutive. It is empty if nobody could join."""
    probabilities: Array
    rate: float
    virtual_weight: float


def states_with_those_behind(chain: QueueChain) -> float:
    """The number of states (a, n), if this package can take the queue and n matters; else 0."""
    station = chain.model.stations[0]
    processes = [process.value for process in (station.service, station.patience) if process]
    if not any("n" in formula.symbols for formula in [station.servers, *processes]):
        return 0
    (station_model,) = station_models_of(chain.model, chain.truncation_levels).values()
    is_birth_death = isinstance(station_model, BirthDeathStation)
    if not is_birth_death or not _MECHANISMS.issuperset(features(station_model.station)):
        return 0
    return tagged_chain(chain, 0, "leave").chain.size


def just_after(time: float) -> float:
    """A time at which the rates are those that follow any jump at `time`, despite rounding."""
    return time + _ROUNDING * (abs(time) or 1.0)


def likely_range(probabilities: Array) -> tuple[int, int]:
    """The first and the last index, once NEGLIGIBLE is left out at each end."""
    below = np.count_nonzero(np.cumsum(probabilities) <= NEGLIGIBLE)
    above = np.count_nonzero(np.cumsum(probabilities[::-1]) <= NEGLIGIBLE)
    return int(below), int(len(probabilities) - 1 - above)


class LongQueue:
    """The rates of a queue at any n and t, past its truncation level and its horizon too.

    Attributes
    ----------
    room
        The most customers that can be present; infinity in an unlimited queue.
    is_constant
        Whether no rate depends on time.
    """

    def __init__(self, chain: QueueChain) -> None:
        model = chain.model
        (station_model,) = station_models_of(model, chain.truncation_levels).values()
        assert isinstance(station_model, BirthDeathStation)
        self._tagged_chain = tagged_chain(chain, 0, "leave")
        self._n = station_model.n
        self._most_present = station_model.truncation_level
        self.tolerance = model.tolerance
        room = room_at(model, station_model.station)
        self.room = math.inf if room is None else room

        # The tagged chain's inputs hold past the horizon, but its n leaves out the tagged customer.
        one_fewer = {self._n.name: self._n - 1}
        inputs = [
            replace(item, value=substitute(item.value, one_fewer))
            for item in self._tagged_chain.chain.inputs
        ]
        rates = station_model.rates
        resolve = replace(chain, inputs=tuple(inputs)).resolve
        (customers,) = rates.classes
        (arrivals,) = streams_into(station_model)
        self._joining = resolve(arrivals.intensity * (1 - rates.balking))
        self._leaving = resolve(
            station_model.busy * customers.service.rate + station_model.waiting * customers.patience
        )
        others = (rates.servers, customers.service.rate, customers.patience)
        self._formulas = [self._joining, *map(resolve, others)]
        self.is_constant = not any(TIME.name in item.symbols for item in self._formulas)

    def rates(self, time: float, lowest: int, highest: int) -> Rates:
        """The inputs for n from `lowest` to `highest`. Nobody joins at the highest."""
        present = np.arange(lowest, highest + 1.0)
        symbols = {self._n.name: present, TIME.name: time}
        values = np.empty((len(self._formulas), len(present)))
        for row, formula in zip(values, self._formulas, strict=True):
            row[:] = evaluate(formula, symbols)
        joining, servers, service, patience = np.fmax(values, 0)
        joining[-1] = 0
        return Rates(present, joining, servers, service, patience)

    def edges(self, start: float, end: float) -> Array:
        """Times from `start` to `end`, between which the rates are smooth and hide no surge."""
        return piece_edges(self._formulas, start, end)

    def is_stepwise(self, start: float, end: float) -> bool:
        """Whether the rates are constant between those edges."""
        return self.is_constant or all(
            is_stepwise(with_steps(formula, start, end)) for formula in self._formulas
        )

    def birth_death_chain(self, highest: int) -> Chain:
        """The chain of the number present alone, from 0 to `highest`."""
        n = self._n
        joins = TransitionRule("", greater(highest, n), self._joining, increment(n, 1))
        leaves = TransitionRule("", greater(n, 0), self._leaving, increment(n, -1))
        return Chain(
            space=Space((Block((Coordinate(n.name, ZERO, Num(highest)),)),)),
            inputs=(),
            rules=(joins, leaves),
            start=lambda space: np.zeros(space.size),  # the solver is given its vector instead
        )

    def tagged_customers(self, times: Array, scan: Scan) -> list[TaggedCustomer]:
        """The tagged customer who joins at each of the times."""
        # All the others are ahead, so the number of others is the whole entry state.
        tagged = self._tagged_chain
        most_others = Num(self._most_present - 1)
        others = Space((Block((Coordinate(self._n.name, ZERO, most_others),)),))
        entry_only = replace(tagged, chain=replace(tagged.chain, space=others, rules=()))
        entry_distribution = EntryDistribution(entry_only, times[0], times[-1] + 1, ())
        found = []

        def visit(batch: ProbabilityBatch) -> None:
            for joining in entry_distribution.joinings(batch):
                first, last = likely_range(joining.distribution)
                ahead = np.arange(first, last + 1)
                shares = joining.distribution[ahead]
                found.append(
                    TaggedCustomer(
                        joining.time, ahead, shares, joining.rate, joining.virtual_weight
                    )
                )

        scan(visit)
        return found
