"""About how long the native engine would take, judged from the model without solving it.

The choice of an engine rests on this. It is worked out from sizes and never measured, so that a
model gets the same engine on every machine. It is meant to be right within a factor of about three.

Uniformization takes about one step for each transition out of the fastest state, and each step
touches every likely state. So a run costs

    states x (the integral of the fastest exit rate) x the seconds for one state and step.

The waits cost as much again in each tagged customer's chain. A steady state costs the cheaper of
factoring the generator, which has a narrow band, and running the chain until it has settled.
"""

import math
from dataclasses import replace
from functools import cached_property

from sdqueue import limits
from sdqueue.engines.native.traffic import Traffic
from sdqueue.engines.native.truncation import is_one_dimensional
from sdqueue.engines.native.waiting_times.tagged_chain import class_prefixes, tagged_chain
from sdqueue.engines.saved_times import horizon_of, save_interval
from sdqueue.engines.solution import Until
from sdqueue.errors import ModelError
from sdqueue.expr.switches import is_stepwise, with_steps
from sdqueue.queues.build import build
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.long_run import period_of
from sdqueue.queues.measure_table import column_names
from sdqueue.queues.varying import values_of
from sdqueue.queues.volume import one_day
from sdqueue.spec.model import Model

QUICK_SECONDS = 10.0
"""The native engine counts as slow for a model that would take it longer."""

# What the work costs on one core of an ordinary machine.
_SECONDS_PER_STATE_STEP = 3e-9
_SECONDS_TO_LIST_TRANSITION = 3e-8
_SECONDS_PER_BAND_OPERATION = 3e-10

_EXTRA_STEPS = 20
"""How many more steps than their mean a short series of uniformization takes."""
_CURVED_RATES = 3
"""The cost of a step with rates that change smoothly, relative to one with constant rates."""
_ATTEMPTS = 2
"""Too low a truncation level is tried first. All the attempts cost about twice the last."""
_LIKELY_DEVIATIONS = 16
"""In one dimension only a window of numbers is worked on, this many standard deviations wide."""
_SETTLING_STEPS = 1
"""Like a random walk, a chain settles in this many steps times its longest queue squared."""
_RUNS_PER_CYCLE = 20
"""The runs through one period that it takes to find a steady state that repeats."""
_VOLUME_DEVIATIONS = 4
"""The busiest day that is solved has a volume about so many standard deviations above the mean."""
_VOLUME_SOLVES = 10
"""An uncertain volume takes about thirty solves, which cost as much as so many of the busiest."""
_STATES_IN_CACHE = 100_000
_LARGE_TAGGED_CHAIN = 3
"""A tagged chain with more states costs this many times as much for each. Its matrix is irregular
and is read from memory at every step, once for the mean and once for the truncation."""
_ALWAYS_QUICK_STATES = 500
"""However fast the rates of so small a chain are, implicit steps soon solve it."""


class NativeCost:
    """The estimate for a model that has no variables and no approximate method.

    It is for a run over the model's horizon or, given a `period`, for the steady state. A period of
    0 stands for constant rates. Any member may raise Unsupported, if the model has no chain.
    """

    def __init__(self, model: Model, period: float | None = None) -> None:
        self._solves = 1
        if model.volume:
            self._solves = _VOLUME_SOLVES
            model = one_day(model, 1 + _VOLUME_DEVIATIONS * model.volume.cv)
        self._model = model
        self._period = period
        if period is None:
            self._length = horizon_of(model)
        else:
            self._length = period or 1.0  # with constant rates any length will do
        self.traffic = Traffic(model, self._length, for_ever=period is not None)
        self.truncation_levels = self.traffic.truncation_levels()

    @cached_property
    def chain(self) -> QueueChain:
        """The chain at the likely truncation levels. Its states are counted, and never listed."""
        return build(self._model, self.truncation_levels, limit=math.inf)

    @cached_property
    def seconds(self) -> float:
        """The time for all the columns. It is infinite if the chain or its waits pass a limit."""
        chain = self.chain
        if chain.size > limits.STATES:
            return math.inf
        is_birth_death = len(chain.most_present) == 1 and chain.size <= self._longest_queue + 1
        if is_birth_death or chain.size <= _ALWAYS_QUICK_STATES:
            seconds = 0.0  # the work grows no faster than the customers, as a simulation's does
        else:
            seconds = self._solving(chain)
        if self.truncation_levels:
            seconds *= _ATTEMPTS
        if seconds <= QUICK_SECONDS:
            seconds += self._waits()
        return seconds * self._solves

    @cached_property
    def _longest_queue(self) -> int:
        return max(self.chain.most_present.values())

    @cached_property
    def _has_constant_rates(self) -> bool:
        return period_of(self._model) == 0

    @cached_property
    def _steps(self) -> float:
        """The steps of uniformization in one pass, weighted by their cost."""
        model = self._model
        steps = self.traffic.transitions(dict(self.chain.most_present))
        steps += _EXTRA_STEPS * self.traffic.pieces
        end = model.start + self._length
        if not all(is_stepwise(with_steps(value, model.start, end)) for value in values_of(model)):
            steps *= _CURVED_RATES
        return steps

    def _solving(self, chain: QueueChain) -> float:
        """The seconds to find the probabilities of the queue's own chain."""
        listing = self._listing(chain)
        if self._period == 0:
            return listing + self._settling(chain)
        if self._period:
            return listing + _RUNS_PER_CYCLE * self._stepping(chain, self._steps)
        seconds = self._stepping(chain, self._steps)
        if self._has_constant_rates:  # the run stops early once nothing changes
            seconds = min(seconds, self._stepping(chain, self._settling_steps))
        if any(station.initial == "steady" for station in self._model.stations):
            seconds += self._settling(chain)
        return listing + seconds

    def _listing(self, chain: QueueChain) -> float:
        """The seconds to list the transitions, which a roster needs done for each of its shifts."""
        generators = self.traffic.pieces if chain.staffing else 1
        # The stations of a network are listed each on its own.
        states = chain.size ** (1 / len(self._model.stations))
        return generators * states * len(chain.rules) * _SECONDS_TO_LIST_TRANSITION

    def _stepping(self, chain: QueueChain, steps: float) -> float:
        states: float = chain.size
        if is_one_dimensional(self._model):
            states *= min(_LIKELY_DEVIATIONS / math.sqrt(self._longest_queue + 1), 1)
        elif self._period is None and self._model.is_network:  # a run skips the unlikely states
            states *= self.traffic.share_in_reach()
        return states * steps * _SECONDS_PER_STATE_STEP

    @property
    def _settling_steps(self) -> float:
        return _SETTLING_STEPS * self._longest_queue**2

    def _settling(self, chain: QueueChain) -> float:
        """The seconds to solve the linear equations of a chain with constant rates."""
        bandwidth = chain.size / (self._longest_queue + 1)
        factoring = chain.size * bandwidth**2 * _SECONDS_PER_BAND_OPERATION
        return min(factoring, self._stepping(chain, self._settling_steps))

    def _waits(self) -> float:
        """The seconds for Wq, W and the service level of every class."""
        model = self._model
        if "Wq" not in column_names(model):
            return 0.0
        seconds = 0.0
        ends: tuple[Until, ...] = ("start", "leave")
        for class_index in range(len(class_prefixes(model.stations[0]))):
            for until in ends:
                try:
                    tagged = tagged_chain(self.chain, class_index, until)
                except ModelError:
                    return math.inf
                if tagged.chain.size > limits.TAGGED_CHAIN_STATES:
                    return math.inf
                if tagged.chain.size > max(_ALWAYS_QUICK_STATES, 2 * self._longest_queue + 2):
                    seconds += self._following(tagged.chain, until, by_place=bool(tagged.place))
        return seconds

    def _following(self, tagged: QueueChain, until: Until, by_place: bool) -> float:
        """The seconds to follow the customers of one class to the start or the end of service."""
        seconds = self._listing(tagged) + self._settling(tagged)
        if self._has_constant_rates:
            return seconds
        stepping = self._stepping(tagged, self._steps)
        if tagged.size > _STATES_IN_CACHE and not by_place:  # whose matrix is the queue's own
            stepping *= _LARGE_TAGGED_CHAIN
        seconds += stepping
        target = self._model.wait_target
        if until == "start" and target:
            # The service level looks one target ahead from each saved time.
            steps_each = self._steps * target / self._length + _EXTRA_STEPS
            seconds += self._stepping(tagged, self._saved_rows * steps_each)
        return seconds

    @property
    def _saved_rows(self) -> float:
        return self._length / save_interval(replace(self._model, horizon=self._length))
