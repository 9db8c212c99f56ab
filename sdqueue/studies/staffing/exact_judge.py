"""Judging the plans of a single queue by its Kolmogorov equations.

The search uses `incremental`, with few states and, if the volume is uncertain, few kinds of day
(the nodes of a Gauss rule: see `queues.volume`). Its plan is then evaluated in full. If the two
disagree, the search goes on with more of each.

The states are sized by a run of a first guess at the plan. If that passes the limit on states, the
guess may just be a poor one, since Erlang C knows nothing of breakdowns, say. So a second guess is
asked for. If that passes the limit too, the search's own plan could not be run, and so the model
is refused before the search.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import add

import numpy as np

from sdqueue import progress
from sdqueue.engines.native.transient import solve_model
from sdqueue.errors import ModelError, TooLarge
from sdqueue.expr import Array
from sdqueue.queues.truncations import most_at_start, truncations
from sdqueue.queues.volume import Day, one_day
from sdqueue.studies.staffing.birth_death_evaluation import (
    BirthDeathEvaluator,
    days_of,
    likely_truncation_level,
)
from sdqueue.studies.staffing.birth_death_solver import BirthDeathSolver, is_birth_death
from sdqueue.studies.staffing.chain_solver import ChainSolver, TooMuchOvertime
from sdqueue.studies.staffing.evaluation import Evaluation, wait_columns
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.incremental import IncrementalShortfalls
from sdqueue.studies.staffing.judge import corrections
from sdqueue.studies.staffing.native_evaluation import evaluate_natively
from sdqueue.studies.staffing.offered_load import Load
from sdqueue.studies.staffing.plan_search import PlanSearch
from sdqueue.studies.staffing.problem import Problem

_AGREEMENT = 1e-3
"""How near the quick shortfalls must be to the full ones: 0.00016 in a service level of 80%."""
_AGREEMENT_OVER_DAYS = 2e-2
"""The same with an uncertain volume. What is left of the difference is then corrected for."""
_SAFE_SHORTFALL = -2
"""Below this a period is so far inside its targets that the two need not agree."""
_POINTS_BY_ATTEMPT = (3, 10, 24, 48, 96, 192)
"""The points of the Gauss rule over the volume, in each search in turn, unless an evaluation has
shown how many are enough."""
_MAX_CORRECTIONS = 4
_SHORT_SERVICE = 0.15
"""Where a service takes less than this share of a period, moving servers between periods saves next
to nothing. With an uncertain volume it is then not tried."""

# The state space starts a little larger than the first plan needs, and grows by these factors.
_SPARE_PLACES = 10
_SPARE_OVERTIME = 2
_TRUNCATION_GROWTH = 1.25
_SERVERS_GROWTH = 1.1
_OVERTIME_GROWTH = 1.5


class ExactJudge:
    """The `Judge` for a single queue with a Markov chain.

    `first_guess` is any plausible plan. `second_guess` gives one that is near the best, from the
    fewest and the most servers in each period. Without it, the search is always made.
    """

    is_exact = True

    def __init__(
        self,
        problem: Problem,
        load: Load,
        first_guess: Staff,
        second_guess: Callable[[Array, Array], Staff] | None = None,
    ) -> None:
        self.takes_any_staff = True
        self._problem = problem
        self._load = load
        self._first_guess = first_guess
        self._second_guess = second_guess
        self._birth_death = BirthDeathEvaluator() if is_birth_death(problem) else None
        self._evaluations: dict[tuple[Staff, bool], Evaluation] = {}
        self._corrections: list[float] | None = None
        # With an uncertain volume, attempt 0 only finds a start, on very few kinds of day.
        self._first_attempt = 0 if problem.model.volume is None else 1

        # `_prepare` sets these.
        self._incremental: IncrementalShortfalls
        self._days: list[Day]
        self._truncation_levels: list[dict[str, int]]
        self._too_large: TooLarge | None
        """Why the plan that the states were sized for could not be run, if it passed a limit."""

    def evaluate(self, staff: Staff, only_targets: bool = False) -> Evaluation:
        key = (staff, only_targets)
        if key not in self._evaluations:
            waits = wait_columns(self._problem, only_targets)
            evaluation = None
            if self._birth_death:
                evaluation = self._birth_death.evaluate(self._problem, staff, waits)
            self._evaluations[key] = evaluation or evaluate_natively(self._problem, staff, waits)
        return self._evaluations[key]

    def calibrate(self, staff: Staff) -> Array:
        full = self._problem.goal.shortfall(self.evaluate(staff).measures)
        quick = np.fromiter(self._uncorrected_shortfalls(staff), float)
        if self._problem.model.volume or ((full > 0) & (quick <= 0)).any():
            self._corrections = corrections(full, quick).tolist()
        return full > 0

    def shortfalls(self, staff: Staff, from_empty: bool = False) -> Iterator[float]:
        shortfalls = self._uncorrected_shortfalls(staff, from_empty)
        if self._corrections:
            return map(add, shortfalls, self._corrections)
        return shortfalls

    def rough_plan(self, low: Array, high: Array) -> Staff:
        """A plan from one search, which has not been confirmed."""
        self._prepare_first_search(low, high)
        search = self._search(low, high)
        return search.improve(search.square_root_plan(self._load.offered))

    def find_plan(self, low: Array, high: Array) -> tuple[Staff, Evaluation]:
        search = self._search(low, high)
        has_volume = self._problem.model.volume is not None
        if has_volume:
            staff = self._rough_plan_with_volume(low, high)
        else:
            staff = self.rough_plan(low, high)
        for attempt in range(self._first_attempt, len(_POINTS_BY_ATTEMPT)):
            if attempt > self._first_attempt:
                self._prepare(staff, attempt)
                staff = search.mend(staff)
            progress.report("Checking the plan", 0)
            evaluation = self.evaluate(staff)
            doubtful = self._doubtful_periods(staff, evaluation)
            if doubtful.any():
                periods = evaluation.periods
                if not has_volume:  # too few nodes are then the likely cause
                    periods = periods.halved(doubtful)
                self._problem = self._problem.with_periods(periods)
                continue
            for _ in range(_MAX_CORRECTIONS):
                has_missed = self.calibrate(staff).any()
                mended = search.mend(staff) if self._corrections else staff
                if mended == staff and not has_missed:
                    return staff, self.evaluate(staff)
                staff = mended
        raise TooLarge(
            " ".join(["No plan could be confirmed by a run of the model.", *evaluation.notes])
        )

    def _rough_plan_with_volume(self, low: Array, high: Array) -> Staff:
        """The first plan for an uncertain volume, where every trial costs many kinds of day."""
        self._prepare_first_search(low, high)
        search = self._search(low, high)
        staff = search.square_root_plan(self._load.offered)
        if self._birth_death:
            self.evaluate(staff)  # finds how many kinds of day it takes
        self._prepare(staff, attempt=1)
        staff = search.nearer_targets(staff)
        mean_service = self._load.stationary.sum() / self._load.arrival_rate.sum()
        if mean_service < _SHORT_SERVICE * self._problem.periods.lengths[0]:
            return search.mend(staff)
        return search.improve(staff)

    def _search(self, low: Array, high: Array) -> PlanSearch:
        problem = self._problem
        return PlanSearch(self.shortfalls, problem.periods.lengths, low, high, problem.repeats)

    def _doubtful_periods(self, staff: Staff, evaluation: Evaluation) -> Array:
        """Whether, in each period, the full evaluation contradicts the search."""
        by_search = np.fromiter(self.shortfalls(staff), float)
        by_run = self._problem.goal.shortfall(evaluation.measures)
        near_target = np.maximum(by_search, by_run) > _SAFE_SHORTFALL
        allowed = _AGREEMENT_OVER_DAYS if self._problem.model.volume else _AGREEMENT
        return near_target & (np.abs(corrections(by_run, by_search)) > allowed)

    # The states that the search works on

    def _prepare_first_search(self, low: Array, high: Array) -> None:
        """`_prepare` for the first guess or, if that is too large to run, for the second."""
        self._prepare(self._first_guess, attempt=0)
        if not (self._too_large and self._second_guess):
            return
        guess = self._second_guess(low, high)
        # It may have a server to spare, and servers can add states.
        with_fewer = tuple(np.maximum(np.array(guess) - 1, low).tolist())
        for staff in (guess, with_fewer):
            try:
                self._prepare(staff, attempt=0)
            except TooLarge as error:
                self._too_large = error
            if not self._too_large:
                return
        raise self._too_large

    def _prepare(self, staff: Staff, attempt: int) -> None:
        """Set up the quick judgement, with room for plans like this one. Each attempt has more."""
        problem = self._problem
        self._corrections = None
        self._too_large = None
        points = _POINTS_BY_ATTEMPT[attempt]
        if self._birth_death and self._birth_death.points:
            points = self._birth_death.points
        self._days = days_of(problem.model, points)
        growth = _TRUNCATION_GROWTH ** max(attempt - self._first_attempt, 0)
        least = max(staff) + most_at_start(problem.station) + _SPARE_PLACES
        if self._birth_death:
            solvers = []
            for day in self._days:
                likely = likely_truncation_level(problem, day.factor, staff)
                truncation_level = math.ceil(growth * max(likely, least))
                solvers.append(BirthDeathSolver(problem, day.factor, truncation_level))
            weights = [day.weight for day in self._days]
            self._incremental = IncrementalShortfalls(problem, solvers, weights)
            return

        self._truncation_levels = []
        for day in self._days:
            sizes = dict.fromkeys(truncations(problem.model), _SPARE_PLACES)
            sizes |= self._truncation_levels_needed(day.factor, staff)
            if "" in sizes:  # the number present at the station, as against an orbit
                sizes[""] = max(sizes[""], least)
            grown = {name: math.ceil(growth * size) for name, size in sizes.items()}
            self._truncation_levels.append(grown)
        largest_fall = -int(np.diff(problem.staff_ahead(staff)).min(initial=0))
        self._build_chains(max(staff), largest_fall + _SPARE_OVERTIME)

    def _truncation_levels_needed(self, factor: float, staff: Staff) -> dict[str, int]:
        """The truncation levels that a plan needs on one kind of day; none if it cannot be run."""
        problem = self._problem
        length = (problem.warm_up_cycles + 1) * problem.length
        model = replace(one_day(problem.staffed(staff), factor), horizon=length)
        try:
            with progress.listening(None):
                solution = solve_model(model, model.start + np.array([0, length]))
        except TooLarge as error:
            self._too_large = error
            return {}
        except ModelError:
            return {}
        return dict(solution.least_truncation_levels)

    def _build_chains(self, max_servers: int, max_overtime: int) -> None:
        problem = self._problem
        solvers = []
        for day, truncation_levels in zip(self._days, self._truncation_levels, strict=True):
            on_the_day = problem.with_model(one_day(problem.model, day.factor))
            solvers.append(ChainSolver(on_the_day, truncation_levels, max_servers, max_overtime))
        self._incremental = IncrementalShortfalls(
            problem, solvers, [day.weight for day in self._days]
        )
        self.takes_any_staff = not solvers[0].states_depend_on_staff
        self._max_servers = max_servers
        self._max_overtime = max_overtime

    def _uncorrected_shortfalls(self, staff: Staff, from_empty: bool = False) -> Iterator[float]:
        if self.takes_any_staff:
            return self._incremental.shortfalls(staff, from_empty)
        return self._shortfalls_with_more_states(staff, from_empty)

    def _shortfalls_with_more_states(self, staff: Staff, from_empty: bool) -> Iterator[float]:
        """The shortfalls, from chains that are built afresh whenever the plan outgrows them."""
        if max(staff) > self._max_servers:
            self._build_chains(int(_SERVERS_GROWTH * max(staff)), self._max_overtime)
        given = 0
        while True:
            try:
                for period, shortfall in enumerate(self._incremental.shortfalls(staff, from_empty)):
                    if period == given:  # a fresh start passes over the periods already given
                        given += 1
                        yield shortfall
                return
            except TooMuchOvertime:
                overtime = math.ceil(_OVERTIME_GROWTH * self._max_overtime)
                self._build_chains(self._max_servers, overtime)
