"""The columns Wq, W and service_level of a long queue, and its cohorts for the quantiles."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sdqueue import limits, progress
from sdqueue.engines.native.waiting_times.columns import never_served_note
from sdqueue.engines.native.waiting_times.entry import Scan
from sdqueue.engines.native.waiting_times.long_queues.likely import LikelyNumbers
from sdqueue.engines.native.waiting_times.long_queues.means import mean_times
from sdqueue.engines.native.waiting_times.long_queues.rates import LongQueue, TaggedCustomer
from sdqueue.engines.native.waiting_times.long_queues.survival import (
    WaitDistribution,
    within_reach,
    work_to_follow,
)
from sdqueue.engines.quantiles import Cohort, CohortVisit
from sdqueue.engines.solution import Until
from sdqueue.errors import TooLarge
from sdqueue.expr import Array
from sdqueue.queues.chain import QueueChain
from sdqueue.solvers.probabilities import ProbabilityBatch, every_axis

_PARTS_IF_CURVED = 8
"""The stretches in each piece of rates that change smoothly. Half as many show the error."""
_COST_IF_CURVED = 3
"""The work of those two passes, relative to one with rates in steps."""
_ERROR_WORTH_A_NOTE = 1e-6
"""As a share of the largest value."""


class LongQueueWaits:
    """The waits of those who join at each of `times`. The arguments are those of `ChainWaits`."""

    def __init__(self, chain: QueueChain, times: Array, scan: Scan) -> None:
        self._model = chain.model
        self._times = times
        self._scan = scan
        self._queue = LongQueue(chain)
        self._distributions: dict[Until, list[WaitDistribution]] = {}

    def column(self, name: str, notes: list[str]) -> Array:
        """Wq, W or service_level, with its error in `notes`. Raises TooLarge past a limit."""
        if name == "service_level":
            return self._service_level(notes)
        return self._mean_time(name, notes)

    def scan_cohorts(self, until: Until, visit: CohortVisit) -> None:
        """Show a visitor the customers who join at each time. Raises TooLarge before it starts."""
        if not self._queue.is_stepwise(self._times[0], self._times[-1] + 1):
            raise TooLarge(
                "the queue is too long to follow each customer under rates that change smoothly; "
                "--engine simulation would do"
            )
        self._check_work(self._tagged_customers)
        if until not in self._distributions:  # they are kept, since one pass serves every quantile
            self._distributions[until] = [
                WaitDistribution(self._queue, tagged, until) for tagged in self._tagged_customers
            ]
        for tagged, distribution in zip(
            self._tagged_customers, self._distributions[until], strict=True
        ):
            visit([Cohort(tagged.rate, tagged.virtual_weight, distribution.survival)])

    @cached_property
    def _tagged_customers(self) -> list[TaggedCustomer]:
        return self._queue.tagged_customers(self._times, self._scan)

    @cached_property
    def _can_join(self) -> Array:
        return np.array([len(tagged.ahead) > 0 for tagged in self._tagged_customers])

    @cached_property
    def _likely(self) -> LikelyNumbers:
        at_start: list[Array] = []

        def keep_first(batch: ProbabilityBatch) -> None:
            if not at_start:
                at_start.append(batch.joints[every_axis(batch.space)][0].copy())

        self._scan(keep_first)
        return LikelyNumbers(self._queue, at_start[0], self._tagged_customers)

    def _mean_time(self, name: str, notes: list[str]) -> Array:
        until: Until = "start" if name == "Wq" else "leave"
        values, error = mean_times(self._queue, self._likely, self._tagged_customers, until)
        if np.isnan(values[self._can_join]).any():
            notes.append(never_served_note(name))
        if error > _ERROR_WORTH_A_NOTE * np.nan_to_num(values).max():
            notes.append(
                f"The queue is long, so {name} was found on a grid. Its error is estimated at "
                f"{error:.2g} {self._model.time_unit}s at most."
            )
        return values

    def _service_level(self, notes: list[str]) -> Array:
        target = self._model.wait_target or 0.0
        tagged_customers = [
            within_reach(self._queue, tagged, target) for tagged in self._tagged_customers
        ]
        is_stepwise = self._queue.is_stepwise(self._times[0], self._times[-1] + target + 1)
        self._check_work(tagged_customers, target, 1 if is_stepwise else _COST_IF_CURVED)

        def started_in_time(parts: int) -> Array:
            shares = []
            for tagged in tagged_customers:
                distribution = WaitDistribution(self._queue, tagged, "start", parts)
                shares.append(distribution.started_within(target))
                progress.report("Following customers", len(shares) / len(tagged_customers))
            if np.isnan(shares).any():
                raise _too_much_work()
            return np.clip(shares, 0, 1)

        if is_stepwise:
            values = started_in_time(1)
        else:
            values = started_in_time(_PARTS_IF_CURVED)
            error = np.abs(values - started_in_time(_PARTS_IF_CURVED // 2)).max()
            if error > _ERROR_WORTH_A_NOTE:
                notes.append(
                    "The queue is long, so service_level was found with the rates held constant "
                    f"over short times. Its error is estimated at {error:.1g} at most."
                )
        return np.where(self._can_join, values, np.nan)

    def _check_work(
        self, tagged_customers: Sequence[TaggedCustomer], wait: float = math.inf, cost: float = 1
    ) -> None:
        work = sum(work_to_follow(self._queue, tagged, wait) for tagged in tagged_customers)
        if cost * work > limits.LONG_QUEUE_STEPS:
            raise _too_much_work()


def _too_much_work() -> TooLarge:
    return TooLarge(
        f"following each customer through so long a queue passes the limit of "
        f"{limits.LONG_QUEUE_STEPS:,} states times steps; --engine simulation would do"
    )
