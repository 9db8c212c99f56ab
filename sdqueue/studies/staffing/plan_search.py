"""A local search for a plan with few server-hours. The method is ours.

The search knows nothing of queues. It sees a plan only through the shortfall of each period, which
is positive where a target is missed (see `goal`).

Giving each period in turn its fewest servers makes a saw-tooth, since each leaves the next as long
a queue as it may. So the search starts from square-root staffing, m + β √m for an offered load m.
It adds servers until no period misses, and removes those that can be spared. It then tries more
servers in each period, in case that spares more than it costs in the periods nearby.

The result is a local optimum: no period can give up a server, but a cheaper plan may exist.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import count, islice
from typing import Protocol

import numpy as np

from sdqueue import progress
from sdqueue.expr import Array
from sdqueue.studies.staffing.goal import Staff

# The first plan: the β to start from, its first step, and the corrections of each period's own β.
_FIRST_BETA = 0.5
_FIRST_BETA_STEP = 0.5
_NEWTON_STEPS = 3
_LONGEST_STEP = 3
"""A secant is trusted for this many times the distance over which it was measured."""

_NEIGHBOURS = (1, -1, 2, -2)
"""The periods, counted from one that gains a server, that may then be able to spare one."""
_RETRIED = range(-4, 5)
"""The periods, counted from one whose staff has changed, in which moves are tried again."""
_CANDIDATES = 3
"""How many periods are tried as the place for the servers that mend a miss."""
_EARLIER_FIRST = 0.1
"""Makes the period before a miss count as nearer to it than the period after."""
_NEARER_FIRST = 1e-3
"""A handicap for each later candidate, so that the nearest wins if none shows a gain."""
_SINGLE_TRIES = 2
"""After this many further tries at one miss, the number of servers added doubles each time."""
_MAX_DOUBLINGS = 30
_REMOVAL_GROWTH = 1.5
"""A period that gave up all that was asked of it is next asked for this many times more."""
_REMOVAL_DIVISOR = 4
"""A period that cannot give up so many servers is next asked for this many times fewer."""
_SAME_COST = 1e-9
_LEAST_GAIN_IN_SAFETY = 1e-4
"""The least fall in `_closeness_to_targets` for which a plan replaces another of the same cost."""


class Unreachable(Exception):
    """Even the most servers in every period miss a target."""


class Shortfalls(Protocol):
    """See `judge.Judge.shortfalls`."""

    def __call__(self, staff: Staff, from_empty: bool = False) -> Iterator[float]: ...


class PlanSearch:
    """The search over plans of one run.

    Parameters
    ----------
    shortfalls
        Gives a plan's shortfall in each period in turn, and minus infinity in one with no target.
        The search stops reading as soon as it knows enough, so later periods need not be solved.
    lengths
        The length of each period, which is the cost of a server in it.
    low, high
        The fewest and the most servers allowed in each period.
    repeats
        Whether the last period is followed by the first.
    """

    def __init__(
        self,
        shortfalls: Shortfalls,
        lengths: Array,
        low: Array,
        high: Array,
        repeats: bool,
    ) -> None:
        self._shortfalls = shortfalls
        self._costs = lengths / lengths.max()
        self._low = low
        self._high = high
        self._repeats = repeats

    def _all_shortfalls(self, staff: Staff) -> Array:
        """Those of a rough plan. It is unlike any before it, so every period has to be solved."""
        shortfalls = np.empty(len(staff))
        for period, shortfall in enumerate(self._shortfalls(staff)):
            progress.report("Trying rough plans", period / len(staff))
            shortfalls[period] = shortfall
        return shortfalls

    def square_root_plan(self, load: Array) -> Staff:
        """m + β √m servers for the offered load m, with β fitted to each period."""

        def plan(beta: Array | float) -> Staff:
            servers = np.round(load + beta * np.sqrt(load))
            return tuple(np.clip(servers, self._low, self._high).astype(int).tolist())

        def shortfalls(beta: Array | float) -> Array:
            return self._all_shortfalls(plan(beta))

        has_target = np.isfinite(shortfalls(_FIRST_BETA))
        if not has_target.any():
            return plan(_FIRST_BETA)

        def median_shortfall(beta: float) -> float:
            return float(np.median(shortfalls(beta)[has_target]))

        # Bracket the one β at which the median period just meets its targets.
        beta = _FIRST_BETA
        too_few = median_shortfall(beta) > 0
        step = _FIRST_BETA_STEP if too_few else -_FIRST_BETA_STEP
        while (median_shortfall(beta + step) > 0) == too_few:
            # A step of β above √m moves m + β √m by more than m. If even that changes nothing,
            # the plan is held by its bounds.
            at_bounds = plan(beta + step) == plan(beta) and step**2 > load.max() + 1
            if at_bounds:
                return plan(beta)
            beta += step
            step *= 2

        # Correct each period's β by Newton's method, with the slope across that bracket.
        near_end = median_shortfall(beta)
        slope = (near_end - median_shortfall(beta + step)) / step
        betas = np.full(len(load), beta + near_end / slope)
        for _ in range(_NEWTON_STEPS):
            corrections = np.where(has_target, shortfalls(betas), 0) / slope
            betas += np.clip(corrections, -abs(step), abs(step))
        return plan(betas)

    def nearer_targets(self, staff: Staff) -> Staff:
        """A plan that more nearly just meets the targets, by two secant steps in every period."""

        def shortfalls(plan: Array) -> Array:
            return self._all_shortfalls(tuple(plan.tolist()))

        plan = np.array(staff)
        at_plan = shortfalls(plan)
        steps = np.ceil(_FIRST_BETA_STEP * np.sqrt(plan + 1)).astype(int)
        further = np.clip(plan + np.where(at_plan > 0, steps, -steps), self._low, self._high)
        with np.errstate(invalid="ignore", divide="ignore"):
            slopes = (shortfalls(further) - at_plan) / (further - plan)

        def stepped(plan: Array, values: Array) -> Array:
            with np.errstate(invalid="ignore", divide="ignore"):
                changes = np.nan_to_num(np.where(slopes < 0, -values / slopes, 0))
            changes = np.ceil(np.clip(changes, -_LONGEST_STEP * steps, _LONGEST_STEP * steps))
            return np.clip(plan + changes.astype(int), self._low, self._high)

        plan = stepped(plan, at_plan)
        return tuple(stepped(plan, shortfalls(plan)).tolist())

    def mend(self, staff: Staff) -> Staff:
        """From any plan to one that meets every target, and in which no period can spare a server.

        Raises `Unreachable` if no plan within the bounds meets the targets.
        """
        return self._remove_spare_servers(self._add_until_met(staff))

    def improve(self, staff: Staff) -> Staff:
        """As `mend`, and then move servers between periods for as long as that saves any."""
        staff = self.mend(staff)
        to_try = set(range(len(staff)))
        for round_number in count(1):
            before = staff
            for period in sorted(to_try):
                progress.report(
                    f"Moving servers between periods, round {round_number}", period / len(staff)
                )
                staff = self._trade_with_neighbours(staff, period)
            staff = self._remove_spare_servers(staff)
            changed = np.flatnonzero(np.not_equal(staff, before)).tolist()
            to_try = {near for period in changed for near in self._near(period, _RETRIED)}
            if not to_try:
                break
        return staff

    def _near(self, period: int, steps: Iterable[int]) -> list[int]:
        """The periods that lie these many steps after one, each once."""
        size = len(self._costs)
        others = [period + step for step in steps]
        if self._repeats:
            return list(dict.fromkeys(other % size for other in others))
        return [other for other in others if 0 <= other < size]

    def _meets_targets(self, staff: Staff) -> bool:
        # A plan that misses from an empty start will miss in its cycle, which takes longer to find.
        if self._repeats and any(value > 0 for value in self._shortfalls(staff, from_empty=True)):
            return False
        return all(shortfall <= 0 for shortfall in self._shortfalls(staff))

    def _first_miss(self, staff: Staff) -> int | None:
        for period, shortfall in enumerate(self._shortfalls(staff)):
            if shortfall > 0:
                return period
        return None

    def _add_until_met(self, staff: Staff) -> Staff:
        """Add servers for the first period that misses, faster the longer it goes on missing."""
        previous_miss = None
        tries = 0
        while True:
            miss = self._first_miss(staff)
            if miss is None:
                return staff
            progress.report("Adding servers", miss / len(staff))
            tries = tries + 1 if miss == previous_miss else 0
            previous_miss = miss
            doublings = min(max(tries - _SINGLE_TRIES, 0), _MAX_DOUBLINGS)
            staff = self._add_near(staff, miss, 2**doublings)

    def _add_near(self, staff: Staff, miss: int, servers: int) -> Staff:
        """Add up to this many servers to the period that does most for the one that misses."""
        steps = sorted(range(-len(staff), len(staff)), key=lambda step: abs(step + _EARLIER_FIRST))
        nearest_first = self._near(miss, steps)
        with_room = [period for period in nearest_first if staff[period] < self._high[period]]
        if not with_room:
            raise Unreachable
        if miss not in with_room and not self._meets_targets(tuple(self._high.tolist())):
            raise Unreachable

        candidates = []
        for period in with_room[:_CANDIDATES]:
            room = int(self._high[period]) - staff[period]
            candidates.append(_changed(staff, period, min(servers, room)))
        nearest = candidates[0]
        if all(shortfall <= 0 for shortfall in islice(self._shortfalls(nearest), miss + 1)):
            return nearest

        scores = []
        for position, candidate in enumerate(candidates):
            here_and_next = islice(self._shortfalls(candidate), miss, miss + 2)
            still_missing = sum(max(shortfall, 0) for shortfall in here_and_next)
            scores.append(still_missing + _NEARER_FIRST * position)
        return candidates[int(np.argmin(scores))]

    def _can_spare(self, staff: Staff, period: int, servers: int) -> bool:
        if staff[period] - servers < self._low[period]:
            return False
        return self._meets_targets(_changed(staff, period, -servers))

    def _remove_spare_servers(self, staff: Staff) -> Staff:
        """Take servers from each period in turn, until a whole round finds none to take."""
        to_ask = np.ones(len(staff))  # the servers that each period is next asked to give up
        while True:
            before = staff
            safest_first = np.argsort(list(self._shortfalls(staff)), kind="stable").tolist()
            for done, period in enumerate(safest_first):
                progress.report("Taking servers away", done / len(staff))
                asked = int(to_ask[period])
                taken = asked
                while taken > 0 and not self._can_spare(staff, period, taken):
                    # Fall quickly, but never past one server without trying it.
                    taken //= _REMOVAL_DIVISOR if taken >= _REMOVAL_DIVISOR else 2
                staff = _changed(staff, period, -taken)
                if taken == asked:
                    to_ask[period] *= _REMOVAL_GROWTH
                else:
                    to_ask[period] = max(taken, 1)
            if staff == before:
                return staff

    def _with_fewest_in(self, staff: Staff, period: int) -> Staff:
        """The plan with as few servers in this period as the others allow, by bisection."""
        step = 1
        while self._can_spare(staff, period, step):
            staff = _changed(staff, period, -step)
            step *= 2
        while step > 1:
            step //= 2
            if self._can_spare(staff, period, step):
                staff = _changed(staff, period, -step)
        return staff

    def _trade_with_neighbours(self, staff: Staff, period: int) -> Staff:
        """Add servers to a period for as long as that leads to a better plan."""
        neighbours = [other for other in self._near(period, _NEIGHBOURS) if other != period]
        added = 1
        while staff[period] + added <= self._high[period]:
            trial = _changed(staff, period, added)
            spare = {}
            for other in neighbours:
                fewest = self._with_fewest_in(trial, other)[other]
                spare[other] = trial[other] - fewest
            for other in sorted(neighbours, key=spare.__getitem__, reverse=True):
                if spare[other] > 0:
                    trial = self._with_fewest_in(trial, other)
            if not self._is_better(trial, staff):
                break
            staff = trial
            added *= 2
        return staff

    def _is_better(self, trial: Staff, staff: Staff) -> bool:
        """Whether `trial` is cheaper than `staff`, or as cheap and further inside the targets."""
        saving = float(self._costs @ np.subtract(staff, trial))
        if saving >= _SAME_COST:
            return True
        if saving < -_SAME_COST:
            return False
        return (
            self._closeness_to_targets(trial)
            <= self._closeness_to_targets(staff) - _LEAST_GAIN_IN_SAFETY
        )

    def _closeness_to_targets(self, staff: Staff) -> float:
        """A sum to which a period adds 1 if it only just meets its targets, and less if safer."""
        return sum(map(math.exp, self._shortfalls(staff)))


def _changed(staff: Staff, period: int, change: int) -> Staff:
    """The plan with `change` more servers in one period."""
    return (*staff[:period], staff[period] + change, *staff[period + 1 :])
