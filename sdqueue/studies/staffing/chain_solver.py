"""The `PeriodSolver` for any single queue that has a Markov chain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState
from sdqueue.engines.native.means import Mean
from sdqueue.engines.native.transient import with_start
from sdqueue.engines.native.waiting_times.absorption import AbsorptionTimes
from sdqueue.engines.native.waiting_times.entry import EntryDistribution, checked_tagged_chain
from sdqueue.engines.native.waiting_times.tagged_chain import class_prefixes
from sdqueue.engines.native.waiting_times.within_target import WithinTarget
from sdqueue.expr import Array, Schedule
from sdqueue.queues.build import build
from sdqueue.queues.measure_table import without_prefix
from sdqueue.solvers.probabilities import ProbabilityBatch, every_axis
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.transient import TransientSolver
from sdqueue.studies.staffing.evaluation import INTEGRATED_COLUMNS
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.period_solver import Backward, Forward
from sdqueue.studies.staffing.problem import Problem

_LOST_AT_A_CHANGE = 2e-7
"""If a change of staff loses more probability than this, it has led to states that do not exist."""
_ABSORBING_STATES = {"service_level": AbsorbingState.REACHED, "Wq": AbsorbingState.TRUNCATED}
"""For each measure of waiting, the absorbing state that its tagged chain keeps."""


class TooMuchOvertime(Exception):
    """More servers are finishing after their shift than the states have room for."""


@dataclass(frozen=True, eq=False)
class _AdjustableSchedule(Schedule):
    """A schedule of servers that can be overwritten, so that one chain serves every plan.

    The chain reads the servers from `staff`. The inherited `values` only size its state space: they
    span the numbers of servers, and fall once for each server who may be on overtime.
    """

    staff: Array = field(default_factory=lambda: np.zeros(1))

    # Its contents change, so it is equal only to itself.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    @property
    def _points(self) -> tuple[Array, Array]:
        times, _ = super()._points
        return times, self.staff


class ChainSolver:
    """Solves the periods of a problem whose volume is known. See `PeriodSolver` for the methods.

    Parameters
    ----------
    truncation_levels
        The most customers that each unlimited place has room for.
    max_servers
        The most servers in any period of a plan. It matters only if `states_depend_on_staff`.
    max_overtime
        The most servers who can be finishing a service after their shift at one time.
    """

    def __init__(
        self,
        problem: Problem,
        truncation_levels: Mapping[str, int],
        max_servers: int,
        max_overtime: int,
    ) -> None:
        self._periods = problem.periods
        goal = problem.goal
        edges = problem.edges_ahead

        fall_and_rise = (max_servers - 1.0, float(max_servers))
        sizing_values = (0.0, float(max_servers), *fall_and_rise * max_overtime)
        self._schedule = _AdjustableSchedule(
            tuple(edges[:-1].tolist()), sizing_values, staff=np.zeros(len(edges) - 1)
        )
        model = problem.workplace.with_servers(problem.model, self._schedule)
        chain = build(model, truncation_levels)
        self._chain = chain
        self._piecewise_chain = PiecewiseChain(chain, edges[0], self._periods.edges[-1])

        self._means = {}
        if goal.has_target_for("abandonment") or goal.has_target_for("utilization"):
            for measure in chain.measures:
                if without_prefix(measure.name) in INTEGRATED_COLUMNS:
                    self._means[measure.name] = Mean(chain.resolve(measure.value), chain.space)

        waits = [name for name in _ABSORBING_STATES if goal.has_target_for(name)]
        classes = len(class_prefixes(problem.station)) if waits else 0
        tagged_chains = [checked_tagged_chain(chain, index, "start") for index in range(classes)]
        self._entry_distributions = {}
        for name in waits:
            self._entry_distributions[name] = [
                EntryDistribution(tagged, edges[0], edges[-1], (_ABSORBING_STATES[name],))
                for tagged in tagged_chains
            ]
        self.tagged_states = sum(tagged.chain.size for tagged in tagged_chains)
        self.states_depend_on_staff = bool(chain.staffing) or any(
            tagged.chain.staffing for tagged in tagged_chains
        )

    def initial(self, servers: int) -> Array:
        self._schedule.staff[:] = servers
        regime = self._piecewise_chain.regime(self._periods.edges[0])
        return with_start(self._chain).start(self._piecewise_chain.space(regime))

    def forward(self, period: int, p: Array, servers_before: int, servers: int) -> Forward:
        """Raises `TooMuchOvertime` if the fall in staff needs more than `max_overtime`."""
        begin, end = self._periods.edges[period : period + 2].tolist()
        nodes = self._periods.nodes[self._periods.node_slice(period)]
        weights = self._periods.weights[self._periods.node_slice(period)]

        self._schedule.staff[:] = servers_before
        old_regime = self._piecewise_chain.regime(begin)
        self._schedule.staff[:] = servers
        new_regime = self._piecewise_chain.regime(begin)
        at_start = self._piecewise_chain.change(p, old_regime, new_regime)
        if at_start.sum() < p.sum() - _LOST_AT_A_CHANGE:
            raise TooMuchOvertime

        batches: list[ProbabilityBatch] = []
        tolerance = self._chain.model.tolerance
        solver = TransientSolver(self._piecewise_chain, tolerance, visit=batches.append)
        at_end = solver.run(at_start, begin, end, nodes)

        integrals = {}
        for name, mean in self._means.items():
            integrals[name] = weights @ np.concatenate([mean.of(batch) for batch in batches])
        entries: dict[str, list[Array]] = {}
        joined = []
        for name, distributions in self._entry_distributions.items():
            by_class = [_entries(item, batches, weights) for item in distributions]
            entries[name] = [by_state for by_state, _ in by_class]
            joined = [total for _, total in by_class]
        return Forward(at_end, integrals, entries, joined)

    def in_time(
        self, period: int, staff_ahead: Staff, times: Array, class_index: int, limit: float
    ) -> Array:
        self._schedule.staff[period:] = staff_ahead[-1]
        self._schedule.staff[period : period + len(staff_ahead)] = staff_ahead
        distribution = self._entry_distributions["service_level"][class_index]
        model = replace(self._chain.model, wait_target=limit)
        chain = distribution.piecewise_chain
        return WithinTarget(chain, model, AbsorbingState.REACHED, times).at_each(times)

    def final_waits(self, servers: int) -> list[Array]:
        self._schedule.staff[:] = servers
        times = self._periods.edges[-1:]
        return [
            AbsorptionTimes(distribution.tagged.chain, times).at(times[0]).mean
            for distribution in self._entry_distributions["Wq"]
        ]

    def backward(
        self, period: int, servers: int, servers_after: int, waits_at_end: Sequence[Array]
    ) -> Backward:
        self._schedule.staff[:] = servers_after
        self._schedule.staff[period] = servers
        begin, end = self._periods.edges[period : period + 2].tolist()
        nodes = self._periods.nodes[self._periods.node_slice(period)]
        tolerance = self._chain.model.tolerance
        solved = Backward([], [])
        for distribution, waits in zip(self._entry_distributions["Wq"], waits_at_end, strict=True):
            batches: list[ProbabilityBatch] = []
            # A wait grows by 1 for each unit of time that the customer is still in the queue.
            solver = TransientSolver(
                distribution.piecewise_chain, tolerance, source=1.0, visit=batches.append
            )
            solved.at_start.append(solver.run(waits, end, begin, nodes[::-1]))
            latest_first = [batch.joints[every_axis(batch.space)] for batch in batches]
            solved.at_nodes.append(np.concatenate(latest_first)[::-1])
        return solved


def _entries(
    distribution: EntryDistribution, batches: list[ProbabilityBatch], weights: Array
) -> tuple[Array, float]:
    """entry[t, i] for one class in one period, and the number of that class who join."""
    groups = [group for batch in batches for group in distribution.joinings_in_groups(batch)]
    customers = weights * np.concatenate([group.rates for group in groups])
    shares = np.concatenate([group.distributions for group in groups])
    return customers[:, None] * shares, float(customers.sum())
