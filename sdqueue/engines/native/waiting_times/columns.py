"""Step 5: the columns P_wait, Wq, W and service_level, for the customer who joins at each time.

Each column is the product of the entry distribution a(t) and a vector that holds a value for each
state of the tagged customer's chain:

    P_wait          1 in every transient state
    Wq              the mean time until the wait ends, from `absorption`
    W               the same, in the chain that runs until the customer leaves
    service_level   the probability of starting service in time, from `within_target`

They are found for each class, and then averaged over the classes.
"""

import math
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from sdqueue import progress
from sdqueue.ctmc.chain import AbsorbingState
from sdqueue.engines.native.waiting_times.absorption import ChainType
from sdqueue.engines.native.waiting_times.bounds import LongestStay, ShortestStay
from sdqueue.engines.native.waiting_times.chain_sizes import LARGE_CHAIN, TaggedChains
from sdqueue.engines.native.waiting_times.entry import (
    EntryDistribution,
    Joinings,
    Scan,
    mean_over_classes,
)
from sdqueue.engines.native.waiting_times.sequel import absorption_times_of
from sdqueue.engines.native.waiting_times.tagged_chain import (
    WITH_TRUNCATED,
    TaggedChain,
    approximation_in,
    class_prefixes,
)
from sdqueue.engines.native.waiting_times.tagging import HowFar
from sdqueue.engines.native.waiting_times.within_target import WithinTarget
from sdqueue.errors import ModelError
from sdqueue.expr import Array
from sdqueue.queues.chain import QueueChain
from sdqueue.solvers.place_chain import PlaceChain
from sdqueue.solvers.probabilities import ProbabilityBatch
from sdqueue.solvers.regimes import PiecewiseChain

MOST_UNFINISHED = 1e-6
"""A mean wait is given only if the probability that it never ends, or that the queue outgrows its
truncation level first, is below this."""

_WORTHWHILE_FALL = 0.9
"""A larger chain has helped if it cuts the unfinished probability to under this share of it."""


FOLLOWED_UNTIL: dict[str, HowFar] = {
    "P_wait": "join",
    "Wq": "start",
    "W": "leave",
    "service_level": "start",
}
"""How far a customer is followed for each measure."""

APPROXIMATE_W = "W is approximate"
"""How the note on such a W begins."""


class _Column(NamedTuple):
    """One measure for one class."""

    name: str
    class_index: int
    until: HowFar


class _Question(NamedTuple):
    """How to compute one column."""

    entry_distribution: EntryDistribution
    answer: Callable[[Joinings], tuple[Array, Array]]
    """Gives the values, and the probabilities that the waits are unfinished (see `absorption`)."""


class _Answers(NamedTuple):
    """What was found for one column. Each field has an element for each saved time."""

    values: Array
    unfinished: Array
    """The probability that the wait is unfinished."""
    rates: Array
    """`Joining.rate`, by which the class is weighted."""
    virtual_weights: Array
    """`Joining.virtual_weight`, by which the class is weighted when nobody arrives."""


def wait_columns(
    chain: QueueChain, times: Array, scan: Scan, names: Collection[str], notes: list[str]
) -> dict[str, Array]:
    """Compute the named waiting-time measures, for all customers and for each class.

    Parameters
    ----------
    chain
        The chain of a queue with one station.
    times
        The saved times, at which the tagged customers join.
    scan
        Gives the queue's state probabilities at those times.
    names
        Any of "P_wait", "Wq", "W" and "service_level".
    notes
        Receives the reason for any value that cannot be given, and so is NaN.

    Returns
    -------
    A value for each saved time, under names such as "Wq" and "urgent.Wq".
    """
    prefixes = class_prefixes(chain.model.stations[0])
    classes = range(len(prefixes))
    wanted = [
        _Column(name, index, until)
        for name, until in FOLLOWED_UNTIL.items()
        if name in names
        for index in classes
    ]
    chains = TaggedChains(chain, scan, min(chain.model.tolerance, MOST_UNFINISHED))
    found = _answer_enlarging_chains(chains, times, wanted, notes)
    for column, answers in found.items():
        if column.name == "W":
            notes += _approximation_notes(chains, times, column, answers)

    count = len(times)
    empty = _Answers(np.full(count, math.nan), np.zeros(count), np.ones(count), np.ones(count))
    columns: dict[str, Array] = {}
    for name in sorted(names):  # so that the notes have the same order in every run
        by_class = [
            found.get(_Column(name, index, FOLLOWED_UNTIL[name]), empty) for index in classes
        ]
        # Each of these has a row for each class and a column for each time.
        values, unfinished, rates, virtual_weights = np.transpose(by_class, (1, 0, 2))
        values = _trusted_values(name, values, unfinished, notes)
        for prefix, row in zip(prefixes, values, strict=True):
            if prefix:
                columns[prefix + name] = row
        if len(values) > 1:
            columns[name] = mean_over_classes(values, rates, virtual_weights)
        else:
            columns[name] = values[0]
    return columns


def _approximation_notes(
    chains: TaggedChains, times: Array, column: _Column, answers: _Answers
) -> list[str]:
    """The note, if a class's W is approximate by more than the tolerance."""
    chain = chains.queue
    approximation = approximation_in(chain, column.class_index)
    if not approximation:
        return []
    wanted = [_Column(name, column.class_index, "leave within bounds") for name in _BOUNDS_ON_W]
    found = _answer_enlarging_chains(chains, times, wanted, [])
    is_given = np.isfinite(answers.values) & (answers.unfinished < MOST_UNFINISHED)
    error = 0.0 if len(found) == len(wanted) else math.inf
    for bound in found.values():
        shares = np.abs(bound.values[is_given] / answers.values[is_given] - 1)
        shares[bound.unfinished[is_given] >= MOST_UNFINISHED] = math.inf
        error = max(error, shares.max(initial=0))
    if error <= chain.model.tolerance:
        return []

    prefix = class_prefixes(chain.model.stations[0])[column.class_index]
    for_class = f" for the class {prefix.removesuffix('.')}" if prefix else ""
    size = "No bound on its error could be found."
    if error < math.inf:
        size = f"The true mean is within {_rounded_up(100 * error):g}% of it."
    remedy = "The simulation engine keeps the order."
    return [f"{APPROXIMATE_W}{for_class}: {approximation}. {size} {remedy}"]


def notes_on_percentiles_of_w(chain: QueueChain) -> list[str]:
    """A note if the chain for the time in the system is approximate, for any class.

    The size of the error depends on the percentile, and `engines.quantiles` notes it.
    """
    classes = range(len(class_prefixes(chain.model.stations[0])))
    clauses = {approximation_in(chain, class_index) for class_index in classes} - {""}
    remedy = "With --engine simulation, the order is kept."
    return [f"Percentiles of W are approximate: {clause}. {remedy}" for clause in sorted(clauses)]


def _rounded_up(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / unit) * unit


def _probability_of_waiting(tagged: TaggedChain, times: Array, scan: Scan) -> _Question:
    def answer(joinings: Joinings) -> tuple[Array, Array]:
        return joinings.distributions.sum(axis=1), np.zeros(len(joinings.times))

    # No absorbing state is kept, so the entry distribution holds only those who must wait.
    return _Question(EntryDistribution(tagged, times[0], times[-1] + 1, ()), answer)


def _mean_time_to_absorption(
    tagged: TaggedChain, times: Array, scan: Scan, chain_type: ChainType = PiecewiseChain
) -> _Question:
    if tagged.place and tagged.chain.size > LARGE_CHAIN:
        chain_type = partial(PlaceChain, place=tagged.place)
    absorption_times = absorption_times_of(tagged, times, chain_type)

    def answer(joinings: Joinings) -> tuple[Array, Array]:
        means, unfinished = zip(*map(absorption_times.at, joinings.times.tolist()), strict=True)
        mean_waits = _expected(joinings, np.array(means))
        if unfinished[0] is None:
            return mean_waits, np.zeros(len(means))
        return mean_waits, _expected(joinings, np.array(unfinished))

    entry_distribution = EntryDistribution(
        tagged, times[0], absorption_times.far_time, WITH_TRUNCATED
    )
    if tagged.chain.size > LARGE_CHAIN and len(times) > 1:
        absorption_times.watch(entry_distribution.starting_states(scan))
    return _Question(entry_distribution, answer)


def _service_level(tagged: TaggedChain, times: Array, scan: Scan) -> _Question:
    model = tagged.chain.model
    target = model.wait_target or 0.0
    can_be_truncated = tagged.can_be_truncated
    absorbing_states: tuple[AbsorbingState, ...] = (AbsorbingState.REACHED,)
    if can_be_truncated:
        absorbing_states += WITH_TRUNCATED
    past_every_deadline = times[-1] + 2 * target + 1
    entry_distribution = EntryDistribution(tagged, times[0], past_every_deadline, absorbing_states)
    piecewise_chain = entry_distribution.piecewise_chain
    started_in_time = WithinTarget(piecewise_chain, model, AbsorbingState.REACHED, times)
    truncated_in_time = WithinTarget(piecewise_chain, model, AbsorbingState.TRUNCATED, times)

    def answer(joinings: Joinings) -> tuple[Array, Array]:
        started = _expected(joinings, started_in_time.at_each(joinings.times))
        if not can_be_truncated:
            return started, np.zeros(len(started))
        return started, _expected(joinings, truncated_in_time.at_each(joinings.times))

    return _Question(entry_distribution, answer)


def _expected(joinings: Joinings, by_state: Array) -> Array:
    """At each time, the mean over the entry distribution of that time's row of values."""
    return np.asarray(np.einsum("ij,ij->i", joinings.distributions, by_state))


_BOUNDS_ON_W = {
    "least W": partial(_mean_time_to_absorption, chain_type=ShortestStay),
    "greatest W": partial(_mean_time_to_absorption, chain_type=LongestStay),
}
_QUESTIONS: dict[str, Callable[[TaggedChain, Array, Scan], _Question]] = {
    "P_wait": _probability_of_waiting,
    "Wq": _mean_time_to_absorption,
    "W": _mean_time_to_absorption,
    "service_level": _service_level,
    **_BOUNDS_ON_W,
}


def _answer_enlarging_chains(
    chains: TaggedChains, times: Array, wanted: list[_Column], notes: list[str]
) -> dict[_Column, _Answers]:
    """Compute the columns, again in a larger tagged chain where too many waits are unfinished."""
    tagged_chains: dict[_Column, Iterator[TaggedChain]] = {}
    for column in wanted:
        tagged_chains[column] = chains.in_order_of_size(column.class_index, column.until)

    found: dict[_Column, _Answers] = {}
    unconfined: dict[_Column, _Answers] = {}  # the latest from a chain that was not confined
    refused: dict[str, list[str]] = {}  # the names of the measures, by the reason
    while wanted:
        questions = {}
        for column in wanted:
            try:
                tagged = next(tagged_chains[column], None)
                if tagged is not None:
                    questions[column] = _QUESTIONS[column.name](tagged, times, chains.scan)
            except ModelError as error:
                refused.setdefault(str(error), []).append(column.name)
        if not questions:
            break
        wanted = []
        for column, answers in _answer(questions, times, chains.scan).items():
            too_many_unfinished = answers.unfinished.max() > chains.most_truncated
            before = unconfined.get(column)
            if too_many_unfinished and _larger_chain_may_help(column, answers, before):
                wanted.append(column)
            found[column] = answers
            if not questions[column].entry_distribution.tagged.is_confined:
                unconfined[column] = answers

    for reason, names in refused.items():
        notes.append(left_empty_note(dict.fromkeys(names), reason))
    return found


def _larger_chain_may_help(column: _Column, answers: _Answers, before: _Answers | None) -> bool:
    """Whether to try a larger chain.

    A wait that never ends is unfinished in a chain of any size, so we stop when a larger one has
    not helped. The service level looks only as far as the wait target, and in that time the queue
    can only grow so far. So for it, a large enough chain always helps.
    """
    if before is None or column.name == "service_level":
        return True
    return answers.unfinished.sum() < _WORTHWHILE_FALL * before.unfinished.sum()


def _answer(
    questions: Mapping[_Column, _Question], times: Array, scan: Scan
) -> dict[_Column, _Answers]:
    """Answer all the questions at all the saved times, in one scan of the queue's probabilities."""
    groups: dict[_Column, list[_Answers]] = {column: [] for column in questions}

    def visit(batch: ProbabilityBatch) -> None:
        for column, question in questions.items():
            with progress.listening(None):  # the backward passes are not to report on their own
                for joinings in question.entry_distribution.joinings_in_groups(batch):
                    values, unfinished = question.answer(joinings)
                    _, _, rates, virtual_weights = joinings
                    values[virtual_weights <= 0] = math.nan
                    groups[column].append(_Answers(values, unfinished, rates, virtual_weights))
        share_done = np.searchsorted(times, batch.times[-1]) / len(times)
        progress.report("Following customers", float(share_done))

    scan(visit)
    return {column: _Answers(*np.concatenate(found, axis=1)) for column, found in groups.items()}


def _trusted_values(name: str, values: Array, unfinished: Array, notes: list[str]) -> Array:
    """Clip rounding errors away, and blank or flag the values that leave too many unfinished."""
    is_probability = name in ("P_wait", "service_level")
    values = np.clip(values, 0, 1 if is_probability else None)
    if unfinished.max() >= MOST_UNFINISHED:
        if name == "service_level":
            notes.append(
                f"service_level may be too low by up to {unfinished.max():.2g}: the queue can "
                "grow too long to follow within the wait target. Set a capacity."
            )
        else:
            values[unfinished >= MOST_UNFINISHED] = math.nan
            notes.append(never_served_note(name))
    return values


def left_empty_note(names: Collection[str], reason: str) -> str:
    """The note for measures that are not given at all. `reason` is an error's message."""
    clause = reason[:1].lower() + reason[1:].rstrip(".")
    return f"Left empty: {', '.join(names)}, because {clause}."


def notes_without(notes: Iterable[str], measures: Collection[str]) -> list[str]:
    """The notes of this module, less what they say of measures that were found in another way."""
    kept = []
    for note in notes:
        if left_empty := re.fullmatch(r"Left empty: (.+?), because (.+)", note):
            others = [name for name in left_empty[1].split(", ") if name not in measures]
            if others:
                kept.append(left_empty_note(others, left_empty[2]))
        elif isinstance(note, NeverServedNote):
            if note.measure not in measures:
                kept.append(note)
        elif not ("W" in measures and note.startswith(APPROXIMATE_W)):
            kept.append(note)
    return kept


class NeverServedNote(str):
    """The note for a mean that is not given at some times, because it may be infinite."""

    measure: str


def never_served_note(name: str) -> NeverServedNote:
    note = NeverServedNote(
        f"{name} is left empty at times when a customer who joins may never be served, or may "
        "still be there when the queue has grown too long to follow. For that, set a capacity."
    )
    note.measure = name
    return note


def is_never_served_note(note: str, measure: str) -> bool:
    return isinstance(note, NeverServedNote) and note.measure == measure
