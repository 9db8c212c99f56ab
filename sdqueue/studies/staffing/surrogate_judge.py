"""Judging plans that are costly to evaluate, with the help of a simpler queue. The method is ours.

The simpler queue, or *surrogate*, is M(t)/M/c(t)+M with the same load in each period. The search
has four steps.

1. Find the exact plan of the simpler queue.
2. Evaluate that plan on the real model. Add the difference in each period's shortfall to the
   simpler queue's, and search that again. Repeat this a few times.
3. Add and remove servers on the real model, in many periods at once.
4. Confirm the plan. A simulation does so on fresh random numbers.

In steps 2 and 3 a simulated measure must meet its target with its margin to spare. Otherwise the
search would keep just those plans that were lucky with its random numbers.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import count
from operator import add

import numpy as np

from sdqueue import progress
from sdqueue.errors import TooLarge
from sdqueue.expr import Array, Schedule
from sdqueue.spec.model import EMPTY, Process, Station
from sdqueue.studies.staffing.evaluation import Evaluation
from sdqueue.studies.staffing.exact_judge import ExactJudge
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.judge import corrections
from sdqueue.studies.staffing.offered_load import Load
from sdqueue.studies.staffing.periods import periods_of
from sdqueue.studies.staffing.plan_search import PlanSearch, Unreachable
from sdqueue.studies.staffing.problem import Problem
from sdqueue.studies.staffing.workplace import Workplace

_CORRECTIONS = 3
_SINGLE_TRIES = 2
"""After so many tries at a period that misses, the number of servers added doubles each time."""
_SPACING = 3
"""Servers are taken at once from periods this far apart, which have little effect on each other."""
_MAX_CONFIRMATIONS = 6

Evaluate = Callable[[Staff], Evaluation]


def simpler_problem(problem: Problem, load: Load) -> Problem:
    """The M(t)/M/c(t)+M queue that has this load, with the strictest of the problem's targets."""
    starts = tuple(problem.periods.edges[:-1].tolist())
    cycle = problem.length if problem.repeats else None

    def process(rates: Array) -> Process:
        return Process("rate", Schedule(starts, tuple(rates.tolist()), period=cycle))

    service_rate = np.full(len(starts), load.arrival_rate.sum() / load.stationary.sum())
    np.divide(load.arrival_rate, load.stationary, out=service_rate, where=load.stationary > 0)
    real = problem.station
    station = Station(
        arrival=process(load.arrival_rate),
        service=process(service_rate),
        patience=process(load.patience_rate),
        capacity=real.capacity,
        initial=EMPTY if real.initial == "steady" else real.initial,
    )
    goal = problem.goal.pooled()
    limit = goal.within.get("service_level")
    model = replace(problem.model, stations=(station,), wait_target=limit, method="exact")
    periods = periods_of(model, problem.periods.lengths[0], goal.within.values(), problem.repeats)
    return Problem(model, Workplace(), goal, periods, problem.repeats)


class SurrogateJudge:
    """The `Judge` for any model.

    `trial` evaluates the plans that the search tries, and `confirm` the one that it reports.
    """

    is_exact = False
    takes_any_staff = True

    def __init__(
        self, problem: Problem, load: Load, first_guess: Staff, trial: Evaluate, confirm: Evaluate
    ) -> None:
        self._problem = problem
        self._first_guess = first_guess
        self._simpler = ExactJudge(simpler_problem(problem, load), load, first_guess)
        self._trial = cache(trial)
        self._confirm = cache(confirm)
        self._corrections = [0.0] * len(problem.periods)

    def evaluate(self, staff: Staff, only_targets: bool = False) -> Evaluation:
        return self._trial(staff) if only_targets else self._confirm(staff)

    def shortfalls(self, staff: Staff, from_empty: bool = False) -> Iterator[float]:
        return map(add, self._simpler.shortfalls(staff, from_empty), self._corrections)

    def calibrate(self, staff: Staff) -> Array:
        full = self._cautious_shortfalls(staff)
        quick = np.fromiter(self._simpler.shortfalls(staff), float)
        self._corrections = corrections(full, quick).tolist()
        return full > 0

    def _cautious_shortfalls(self, staff: Staff) -> Array:
        """The shortfalls in a trial, with each measure at the worse end of its interval."""
        return self._problem.goal.shortfall(self._trial(staff).at_worse_ends())

    def rough_plan(self, low: Array, high: Array) -> Staff:
        """A plan that meets the targets in a trial, from a bisection in all the periods at once."""
        first_guess = tuple(np.clip(self._first_guess, low, high).tolist())
        enough = np.array(self._add_until_met(first_guess, high))
        fewest = low
        while (fewest < enough).any():
            middle = (fewest + enough) // 2
            misses = self._cautious_shortfalls(tuple(middle.tolist())) > 0
            fewest = np.where(misses, np.minimum(middle + 1, enough), fewest)
            enough = np.where(misses, enough, middle)
        return self._add_until_met(tuple(enough.tolist()), high)

    def find_plan(self, low: Array, high: Array) -> tuple[Staff, Evaluation]:
        staff = self._from_simpler_queue(low, high)
        staff = self._add_until_met(staff, high)
        staff = self._remove_spare_servers(staff, low)
        for _ in range(_MAX_CONFIRMATIONS):
            progress.report("Checking the plan", 0)
            evaluation = self._confirm(staff)
            misses = self._problem.goal.misses(evaluation.measures)
            if not misses.any():
                self.calibrate(staff)
                return staff, evaluation
            staff = self._with_more(staff, misses.astype(int), high)
        raise TooLarge("No plan could be confirmed on fresh random numbers. Raise replications.")

    def _from_simpler_queue(self, low: Array, high: Array) -> Staff:
        """Steps 1 and 2. What the simpler queue cannot reach is left to step 3."""
        problem = self._problem
        search = PlanSearch(self.shortfalls, problem.periods.lengths, low, high, problem.repeats)
        staff = tuple(np.clip(self._first_guess, low, high).tolist())
        try:
            staff = self._simpler.rough_plan(low, high)
            for done in range(_CORRECTIONS):
                self.calibrate(staff)
                staff = search.improve(staff) if done == 0 else search.mend(staff)
        except Unreachable:
            pass
        return staff

    def _add_until_met(self, staff: Staff, high: Array) -> Staff:
        """Add servers to all the periods that miss, faster the longer they go on missing."""
        tries = np.zeros(len(staff), int)
        while True:
            misses = self._cautious_shortfalls(staff) > 0
            if not misses.any():
                return staff
            progress.report("Adding servers", 1 - misses.mean())
            tries = np.where(misses, tries + 1, 0)
            is_stubborn = tries.max() > _SINGLE_TRIES + 1
            if is_stubborn and self._cautious_shortfalls(tuple(high.tolist())).max() > 0:
                raise Unreachable
            most_doublings = int(high.max()).bit_length()
            steps = 2 ** np.clip(tries - _SINGLE_TRIES, 0, most_doublings)
            staff = self._with_more(staff, np.where(misses, steps, 0), high)

    def _with_more(self, staff: Staff, extra: Array, high: Array) -> Staff:
        """The plan with `extra` servers. Those for a full period go to the nearest with room."""
        more = np.array(staff)
        with_room = np.flatnonzero(more < high)
        if not len(with_room):
            raise Unreachable
        for period in np.flatnonzero(extra):
            more[self._nearest(with_room, period)] += extra[period]
        return tuple(np.minimum(more, high).tolist())

    def _nearest(self, candidates: Array, period: np.integer) -> int:
        """The candidate that is nearest to a period. Of two, it is the earlier."""
        distances = np.abs(candidates - period)
        if self._problem.repeats:
            distances = np.minimum(distances, len(self._problem.periods) - distances)
        return int(candidates[distances.argmin()])

    def _remove_spare_servers(self, staff: Staff, low: Array) -> Staff:
        """Take servers away until each period has been seen to need its last one.

        In each turn, every `_SPACING`th period is asked to give up some. Where that makes a period
        miss, the nearest of them keeps its servers, and is next asked for half as many.
        """
        plan = np.array(staff)
        to_ask = np.ones(len(plan), int)
        for turn in count():
            to_ask = np.minimum(to_ask, plan - low)
            if not to_ask.any():
                break
            progress.report("Taking servers away", float(np.mean(to_ask == 0)))
            has_turn = np.arange(len(plan)) % _SPACING == turn % _SPACING
            asked = np.where(has_turn, to_ask, 0)
            taken = asked.copy()
            while taken.any():
                misses = self._cautious_shortfalls(tuple((plan - taken).tolist())) > 0
                if not misses.any():
                    break
                lowered = np.flatnonzero(taken)
                for miss in np.flatnonzero(misses):
                    taken[self._nearest(lowered, miss)] = 0
            plan -= taken
            refused = (asked > 0) & (taken == 0)
            to_ask[refused] //= 2
            has_lost_many = np.array(staff) - plan >= _SINGLE_TRIES
            to_ask[(taken > 0) & has_lost_many] *= 2
        return tuple(plan.tolist())
