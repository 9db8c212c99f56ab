"""The waits of one solved chain, by the method that suits it.

Most go through `columns` and `cohorts`. Servers that may be fractional need `fractional_servers`.
A long queue whose rates depend on its length goes to `long_queues`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from sdqueue import limits
from sdqueue.engines.native.waiting_times.cohorts import pooled_cohort, scan_cohorts
from sdqueue.engines.native.waiting_times.columns import (
    is_never_served_note,
    left_empty_note,
    wait_columns,
)
from sdqueue.engines.native.waiting_times.entry import Scan
from sdqueue.engines.native.waiting_times.fractional_servers import (
    fractional_cohorts,
    fractional_columns,
    fractional_quantile,
)
from sdqueue.engines.native.waiting_times.long_queues.rates import states_with_those_behind
from sdqueue.engines.quantiles import Cohort, CohortVisit, quantiles_by_time, weighted_cohorts
from sdqueue.engines.solution import Until
from sdqueue.errors import TooLarge
from sdqueue.expr import Array
from sdqueue.queues.chain import QueueChain

if TYPE_CHECKING:
    from sdqueue.engines.native.waiting_times.long_queues.waits import LongQueueWaits

LONG_FROM_STATES = 100_000
"""A queue counts as long if the states (ahead, present) of a tagged customer are more than this."""


@dataclass(frozen=True)
class ChainWaits:
    """The waits of those who join a single queue at each of `times`."""

    chain: QueueChain
    times: Array
    scan: Scan
    """Gives the queue's state probabilities at those times."""
    is_fractional: bool
    """Whether the number of servers may lie between two whole numbers."""

    def columns(self, names: Collection[str], notes: list[str]) -> dict[str, Array]:
        """The named measures, as `columns.wait_columns` describes them."""
        if self.is_fractional:
            return fractional_columns(self.chain, self.times, self.scan, names, notes)
        found = {}
        if self.is_long:
            for name in sorted(set(names) - {"P_wait"}):  # which needs no customer followed
                try:
                    found[name] = self._long_queue.column(name, notes)
                except TooLarge as error:
                    if not self._can_list_states:
                        found[name] = np.full(len(self.times), np.nan)
                        notes.append(left_empty_note([name], str(error)))
        others = [name for name in names if name not in found]
        found |= wait_columns(self.chain, self.times, self.scan, others, notes)
        for name in others:
            has_gaps = any(is_never_served_note(note, name) for note in notes)
            if has_gaps and self.chain.truncation_levels:
                found[name] = self._completed(name, found[name], notes)
        return found

    def _completed(self, name: str, column: Array, notes: list[str]) -> Array:
        """Fill a column's gaps, where the queue grows long only while its last customers wait."""
        if not self._states_with_those_behind:
            return column
        new_notes: list[str] = []
        try:
            on_grid = self._long_queue.column(name, new_notes)
        except TooLarge:
            return column
        is_filled = np.isnan(column) & ~np.isnan(on_grid)
        if is_filled.any():
            notes[:] = [note for note in notes if not is_never_served_note(note, name)]
            notes += new_notes
        return np.where(is_filled, on_grid, column)

    @property
    def is_long(self) -> bool:
        """Whether this is a queue for `long_queues`, whose Wq and W are found on a grid."""
        return self._states_with_those_behind > LONG_FROM_STATES

    @property
    def _can_list_states(self) -> bool:
        return self._states_with_those_behind <= limits.TAGGED_CHAIN_STATES

    @cached_property
    def _states_with_those_behind(self) -> float:
        return states_with_those_behind(self.chain)

    @cached_property
    def _long_queue(self) -> "LongQueueWaits":
        # Few queues are long, and the others should not wait for SciPy's special functions.
        from sdqueue.engines.native.waiting_times.long_queues.waits import LongQueueWaits

        return LongQueueWaits(self.chain, self.times, self.scan)

    def scan_cohorts(self, prefix: str, until: Until, visit: CohortVisit) -> None:
        """Show a visitor the customers who join at each time."""
        if self.is_fractional:
            for cohort in fractional_cohorts(self.chain, self.times, self.scan, until):
                visit([cohort])
        elif self.is_long:
            try:
                self._long_queue.scan_cohorts(until, visit)
            except TooLarge:
                if not self._can_list_states:
                    raise
                scan_cohorts(self.chain, self.times, self.scan, prefix, until, visit)
        else:
            scan_cohorts(self.chain, self.times, self.scan, prefix, until, visit)

    def weighted_cohorts(self, prefix: str, until: Until, weights: Array) -> list[Cohort]:
        """The customers of all the times, where each time has one of the `weights`."""
        if self.is_fractional or self.is_long:
            return weighted_cohorts(partial(self.scan_cohorts, prefix, until), weights)
        return [pooled_cohort(self.chain, self.times, self.scan, prefix, until, weights)]

    def quantile(self, share: float, prefix: str, until: Until, notes: list[str]) -> Array:
        """The time that `share` of those who join at each time do not exceed."""
        if self.is_fractional:  # its forward pass finds them all at once
            return fractional_quantile(self.chain, self.times, self.scan, share, until)
        scan = partial(self.scan_cohorts, prefix, until)
        return quantiles_by_time(scan, self.times, share, prefix, notes)
