"""Where to cut off an unlimited queue, and a bound on what the cut loses.

A chain has finitely many states, so a queue with no capacity is given a truncation level K: the
most customers that its states hold. Until the number present N first reaches K, the truncated
queue and the true one behave alike. So the probability of ever reaching K bounds the error.

Whatever has reached k by time t either is at k or above still, or has come down. It comes down no
faster than q, the largest rate out of any state. So

    P(N has reached k by t) <= P(N(t) >= k) + q * (integral from 0 to t of P(N(s) >= k) ds).

This bound, and the rules for guessing and raising K, are ours. A run starts with
`first_truncation_levels`. If a `TruncationMonitor` finds the bound too large, the run starts again
with `raised_truncation_levels`. A truncation level is called automatic if it is chosen here, and
not by the user's `truncate`. They are held in mappings by the name of the `Truncation`: that of the
station, which is "" for a single queue, or that of an unlimited place which a mechanism adds.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from sdqueue import limits
from sdqueue.engines.native.means import Histogram
from sdqueue.errors import TooLarge
from sdqueue.expr import TIME, Array, Schedule, evaluate
from sdqueue.mean_field.build import build_mean_field
from sdqueue.mean_field.model import is_mean_field
from sdqueue.queues.build import build
from sdqueue.queues.truncations import automatic_truncations, truncations
from sdqueue.solvers.probabilities import ProbabilityBatch
from sdqueue.spec.model import Model, Station

NEGLIGIBLE = 1e-9
"""The most probability that may reach the automatic truncation levels of a model."""
TOLERATED = 1e-4
"""The most that may reach one which the limit on states keeps from being raised."""

_HEADROOM_IF_CHEAP = 60
_HEADROOM_IF_COSTLY = 12
"""Room above the servers in a first guess. It is cheap where each customer adds few states."""
_GROWTH_IF_COSTLY = 1.4
"""About the square root of 2, so that states in two dimensions double."""
_MOST_SERVERS_COUNTED = 20_000
"""More servers than this usually stand for "unlimited", and most of them are never busy."""


class TruncationTooLow(Exception):
    """Too much probability has reached the automatic truncation level of these stations.

    `steps` is about how many steps of uniformization it took to find that out.
    """

    def __init__(self, stations: list[str], steps: float = 0.0) -> None:
        super().__init__(stations)
        self.stations = stations
        self.steps = steps


def allowed_probability(model: Model, places: int = 1) -> float:
    """The probability that may reach each of this many automatic truncation levels."""
    return min(NEGLIGIBLE, model.tolerance / 10) / max(places, 1)


def is_one_dimensional(model: Model) -> bool:
    """Whether the states grow only in proportion to the truncation level, so raising is cheap."""
    station = model.stations[0]
    if not all(truncation.is_station for truncation in truncations(model).values()):
        return False  # each number in such a place has all the station's states
    if len(model.stations) > 1 and model.method in ("exact", "pairwise"):
        return False
    if station.classes or station.bands or station.lines or station.shift_end == "finish":
        return False
    # With no known limit on the servers, every customer may have a phase of service to record.
    has_phases = station.service is not None and station.service.shape.phases > 1
    return not (has_phases and _most_servers(model, station) == 0)


def _most_servers(model: Model, station: Station) -> int:
    """The most servers on duty, where that is a finite number known in advance; otherwise 0."""
    servers = station.servers
    if isinstance(servers, Schedule):
        return int(max(servers.values))
    known = {**dict(model.parameters), TIME.name: model.start, "n": 0}
    if not servers.symbols <= known.keys():
        return 0
    count = float(evaluate(servers, known))
    return int(count) if 0 < count < math.inf else 0


def first_truncation_levels(model: Model) -> dict[str, int]:
    """A first guess at each automatic truncation level, from the servers, start and batches."""
    spare = _HEADROOM_IF_CHEAP if is_one_dimensional(model) else _HEADROOM_IF_COSTLY
    truncation_levels = {}
    for truncation in automatic_truncations(model):
        if not truncation.is_station:
            truncation_levels[truncation.name] = truncation.most_at_start + spare
            continue
        station = truncation.station
        servers = min(_most_servers(model, station), _MOST_SERVERS_COUNTED)
        largest_arrival = max(size for size, _ in station.arrival_batch)
        largest_service = station.service_batch[1] if station.service_batch else 0
        room_for_batches = 2 * largest_arrival + largest_service
        truncation_levels[station.name] = (
            max(truncation.most_at_start, servers) + spare + room_for_batches
        )
    return truncation_levels


def truncation_levels_above(
    truncation_levels: Mapping[str, int], mean: int, deviations: int
) -> dict[str, int]:
    """The same, with a single queue's raised to some standard deviations above a Poisson mean."""
    raised = dict(truncation_levels)
    if "" in raised:
        raised[""] = max(raised[""], mean + deviations * math.isqrt(mean))
    return raised


def raised_truncation_levels(
    model: Model, truncation_levels: Mapping[str, int], too_low: Sequence[str]
) -> dict[str, int]:
    """The truncation levels to try next, after those of the stations `too_low` were reached."""
    raised = dict(truncation_levels)
    if is_one_dimensional(model):
        # In a network that is solved station by station, the others may be reached next.
        # Spare states cost less than starting again for each.
        highest_reached = max(truncation_levels[name] for name in too_low)
        for name, truncation_level in truncation_levels.items():
            if truncation_level <= highest_reached:
                raised[name] = 2 * truncation_level
    else:
        for name in too_low:
            raised[name] = math.ceil(truncation_levels[name] * _GROWTH_IF_COSTLY)
    return raised


def highest(first: Mapping[str, int], second: Mapping[str, int]) -> dict[str, int]:
    """For each place, the higher of two truncation levels."""
    return {name: max(first.get(name, 0), second.get(name, 0)) for name in {**first, **second}}


def states_with(model: Model, truncation_levels: Mapping[str, int]) -> float:
    """About how many states these automatic truncation levels give; infinity past the limit."""
    try:
        if not is_mean_field(model):
            return build(model, truncation_levels).size
        size = build_mean_field(model, truncation_levels, math.inf).size
    except TooLarge:
        return math.inf
    return size if size <= limits.MEAN_FIELD_STATES else math.inf


def fits(model: Model, truncation_levels: Mapping[str, int]) -> bool:
    """Whether the chain with these automatic truncation levels is within the limit on states."""
    return states_with(model, truncation_levels) < math.inf


class TruncationMonitor:
    """Keeps the bound at the top of this module up to date as a run goes on.

    Parameters
    ----------
    histograms
        For each truncated station, the histogram of its number present.
    automatic
        The stations for which `visit` raises TruncationTooLow.
    allowed
        The probability that may reach the truncation level of each of those.
    can_raise
        Whether the limit on states lets one of them be raised. If not, it is allowed `TOLERATED`.
    """

    def __init__(
        self,
        histograms: Mapping[str, Histogram],
        automatic: Sequence[str] = (),
        allowed: float = 1.0,
        can_raise: Callable[[str], bool] | None = None,
    ) -> None:
        self._histograms = histograms
        self._automatic = automatic
        self._allowed = allowed
        self._can_raise = can_raise
        # P(N = n) at the latest time, and its integral so far.
        self._latest = {name: np.zeros(item.largest + 1) for name, item in histograms.items()}
        self._integral = {name: np.zeros(item.largest + 1) for name, item in histograms.items()}
        self._fastest_exit = 0.0

    def visit(self, batch: ProbabilityBatch, fastest_exit: float) -> None:
        """Take in the next batch of the run. `fastest_exit` is q, as far as the run has got."""
        self._fastest_exit = fastest_exit
        if batch.integral:
            joints = {axes: rows.sum(axis=0)[None] for axes, rows in batch.joints.items()}
        else:
            joints = {axes: rows[-1:] for axes, rows in batch.joints.items()}
        for name, histogram in self._histograms.items():
            (by_number,) = histogram.of(ProbabilityBatch(batch.times[-1:], batch.space, joints))
            if batch.integral:
                self._integral[name] += by_number
            else:
                self._latest[name] = by_number
        too_low = [name for name in self._automatic if self._is_too_low(name)]
        if too_low:
            time_so_far = float(self._integral[too_low[0]].sum())
            raise TruncationTooLow(too_low, steps=fastest_exit * time_so_far)

    def _is_too_low(self, station: str) -> bool:
        reached = float(self._bounds(station)[-1])
        if self._can_raise and self._allowed < reached <= TOLERATED:
            return self._can_raise(station)
        return reached > self._allowed

    def _bounds(self, station: str) -> Array:
        """For each k from 0 to the truncation level, the bound on having reached k."""
        latest = np.abs(self._latest[station])
        come_down = self._fastest_exit * np.abs(self._integral[station])
        return np.minimum(tail_sums(latest + come_down), 1)

    def reached(self) -> dict[str, float]:
        """For each truncated station, the bound on having reached its truncation level."""
        return {name: float(self._bounds(name)[-1]) for name in self._histograms}

    def least_truncation_levels(self) -> dict[str, int]:
        """The lowest automatic truncation levels that would have done, for a written model."""
        truncation_levels = {}
        for name in self._automatic:
            is_high_enough = self._bounds(name) <= NEGLIGIBLE / len(self._automatic)
            is_high_enough[-1] = True  # at the limit on states, it had to do
            truncation_levels[name] = max(int(np.argmax(is_high_enough)), 1)
        return truncation_levels


def tail_sums(by_number: Array) -> Array:
    """P(N >= n) for each n, from P(N = n)."""
    return np.cumsum(by_number[::-1])[::-1]


def any_reached(reached: Mapping[str, float]) -> float:
    """A bound on the probability that any truncation level was reached, from a bound for each."""
    return min(sum(reached.values()), 1.0)


def truncation_error(reached: Mapping[str, float], automatic: Sequence[str]) -> float:
    """What the automatic truncation levels add to the total error of the probabilities.

    Misplaced probability counts twice: where it is, and where it should have been.
    """
    return 2 * sum(reached[name] for name in automatic)


def truncation_notes(
    model: Model, truncation_levels: Mapping[str, int], reached: Mapping[str, float]
) -> tuple[str, ...]:
    """A note on each truncation level in `reached` that is low enough to change the results."""
    notes = []
    for name, probability in reached.items():
        if probability > max(NEGLIGIBLE, model.tolerance):
            truncation = truncations(model)[name]
            remedy = f"Raise {truncation.setting}, or leave it out."
            if truncation.truncate is None:
                remedy = "Any higher, and the chain would pass the limit on states."
            notes.append(
                f"The {truncation.noun} is truncated at {truncation_levels[name]}, which it "
                f"reaches with a probability of up to {probability:.2g}, so the results "
                f"understate it. {remedy}"
            )
    return tuple(notes)
