"""Step 1: the Markov chain that follows one tagged customer, from joining to the end of the wait.

The chain keeps only what can affect that customer. Under first come, first served, with rates that
do not depend on the number present, that is the customers ahead and nothing else. In M/M/2 with
service rate mu, where the state is the number ahead:

    ... --2 mu--> 3 --2 mu--> 2 --2 mu--> REACHED

Under a roster, the 2 is the number on duty at the time. When that rises, a customer who then has
fewer ahead than there are servers goes to REACHED at once, by an instant transition.

Later arrivals are in the chain only if they can overtake, or can change the rates or the room for
those who do. The transitions come from the same station model as the queue's own, which is asked
for a tagged version of its states. There are three absorbing states:

    REACHED     service starts or, in the chain for the time in the system, is completed
    ABANDONED   the customer reneges
    TRUNCATED   later arrivals take the queue past its truncation level, or past a ceiling of
                `confinement`, so we cannot say
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sdqueue.ctmc.chain import AbsorbingState, Input, TransitionRule
from sdqueue.ctmc.moves import in_sequence, only_if
from sdqueue.ctmc.place import Place
from sdqueue.ctmc.space import Block, Space
from sdqueue.engines.native.waiting_times.confinement import Ceilings, confined, tests_of_ceilings
from sdqueue.engines.native.waiting_times.tagging import HowFar, choose_tagging, last_fall
from sdqueue.expr import (
    ONE,
    TIME,
    ZERO,
    Expr,
    Schedule,
    apply,
    evaluate,
    greater,
    logical_not,
    maximum,
    minimum,
    sum_of,
)
from sdqueue.queues.arrivals import arrivals_at, streams_into
from sdqueue.queues.build import effective_rules, parameter_inputs
from sdqueue.queues.chain import QueueChain
from sdqueue.queues.phase_type_servers import PhaseTypeServers
from sdqueue.queues.station_choice import (
    extend,
    station_model_for,
    station_models_of,
    with_numbered_servers,
)
from sdqueue.queues.station_model import StationModel, Tagging
from sdqueue.queues.streams import Stream
from sdqueue.spec.model import Model, Station

WITH_TRUNCATED = (AbsorbingState.TRUNCATED,)
"""The absorbing states to keep in a vector, where only the truncation needs to be watched."""

_LEAST_STATES_FOR_SEQUEL = 5_000
"""A smaller chain is solved in less time than a second one takes to build."""


@dataclass(frozen=True, eq=False)
class TaggedChain:
    """The chain that follows a customer of one class, and the ways into it from the queue."""

    chain: QueueChain
    entries: tuple[TransitionRule, ...]
    """Rules from the queue's states to this chain's. Their rates are in proportion to the customers
    who enter in each way."""
    intensity: Expr
    """The rate at which these customers arrive, in the queue's states."""
    waits: Expr
    """In this chain's states: 1 while the customer waits, and 0 in service.

    It lies between the two where the customer has only a fraction of a server.
    """
    is_confined: bool = False
    """Whether it has only the likely states."""
    sequel: "Sequel | None" = None
    """A smaller chain that gives the same times from some moment on, if there is one."""
    place: Place | None = None
    """The customer's place, if the rest of the state is the queue's own."""

    @property
    def can_be_truncated(self) -> bool:
        """Whether later arrivals can take the chain past its truncation level."""
        return any(rule.absorbed_in == AbsorbingState.TRUNCATED for rule in self.chain.rules)


class Sequel(NamedTuple):
    """The chain that follows the same customer once the staff has fallen for the last time."""

    time: float
    chain: QueueChain
    forgetting: TransitionRule
    """The move from a state of the larger chain to the one of `chain` that has the same future."""


def class_prefixes(station: Station) -> list[str]:
    """For each class index, the prefix of that class's columns, such as "urgent.".

    Under shortest processing time first the classes are bands of service time. They have no
    columns of their own, and their prefixes are empty, as is that of a station's only class.
    """
    if station.classes:
        return [f"{customer_class.name}." for customer_class in station.classes]
    return [""] * max(len(station.bands), 1)


def tagged_chain(
    queue: QueueChain,
    class_index: int,
    until: HowFar,
    enlargement: int = 1,
    ceilings: Ceilings = (),
) -> TaggedChain:
    """Build the chain that follows a customer through a single station.

    Parameters
    ----------
    queue
        The chain of the queue as a whole.
    class_index
        The customer's class, counted from the highest priority.
    until
        The event at which the chain is absorbed in REACHED.
    enlargement
        An unlimited queue can grow past its truncation level while the customer waits. The tagged
        chain's truncation level is this many times the queue's.
    ceilings
        Those of `confinement`, if the chain is to be confined to them.
    """
    model, untagged = as_a_whole(queue)
    truncation_levels = {name: own * enlargement for name, own in queue.truncation_levels.items()}
    truncation_level = truncation_levels.get(untagged.station.name, untagged.truncation_level)
    choice = choose_tagging(untagged, class_index, until)
    tagged = station_model_for(untagged.rates, truncation_level, choice.tagging)
    result = _chain_of(queue, model, untagged, tagged, truncation_levels, ceilings)
    if choice.after_last_fall is None or result.chain.size <= _LEAST_STATES_FOR_SEQUEL:
        return result

    simpler = station_model_for(untagged.rates, truncation_level, choice.after_last_fall)
    if simpler.size >= tagged.size:
        return result
    chain = _chain_of(queue, model, untagged, simpler, truncation_levels, ceilings).chain
    assert isinstance(tagged, PhaseTypeServers) and isinstance(simpler, PhaseTypeServers)
    forgetting = tagged.forget_order(simpler)
    return replace(result, sequel=Sequel(last_fall(untagged.station), chain, forgetting))


def _chain_of(
    queue: QueueChain,
    model: Model,
    untagged: StationModel,
    tagged: StationModel,
    truncation_levels: Mapping[str, int],
    ceilings: Ceilings,
) -> TaggedChain:
    """The chain whose states are those of the station model `tagged`."""
    station = untagged.station
    tagging = tagged.tagging
    assert tagging
    class_index = tagging.class_index
    at_truncation = AbsorbingState.TRUNCATED if station.name in truncation_levels else None
    classes = _classes_that_matter(tagged, tagging)
    if classes:  # an extension affects the customer only through those whom it sends in later
        extend(tagged, truncation_levels)

    # What can happen while the customer is there.
    rules = [departure.rule for departure in tagged.services() + tagged.reneging_with_sequel()]
    rules += tagged.other_rules()
    for extension in tagged.extensions:
        rules += extension.other_rules()
    for stream in streams_into(tagged):
        if stream.class_index in classes:
            rules += stream.rules(at_truncation)

    # How the customer comes in.
    own_class = class_index if station.classes else 0
    own_streams = [stream for stream in streams_into(untagged) if stream.class_index == own_class]
    intensity = sum_of(stream.intensity for stream in own_streams)
    entries = []
    for stream in own_streams:
        comes = [TransitionRule(rate=_share_of(stream, own_streams, intensity))]
        by_stream = in_sequence(comes, _entry_rules(untagged, tagged, stream))
        if own_class in classes:
            by_stream = in_sequence(by_stream, stream.after_arrival())
        entries += by_stream

    if tagging.until == "start":
        rules, entries = _absorbed_when_service_starts(tagged, rules, entries)

    block = Block(tagged.coordinates, tagged.conditions())
    size = tagged.size
    if ceilings:
        tests = tests_of_ceilings(tagged, ceilings)
        rules = confined(rules, tests)
        entries = confined(entries, tests)
        block = Block(block.coordinates, block.conditions + tests)
        size = _size_at_most_staff(block, tagged.staffing)

    later_arrivals = [item for item in arrivals_at(tagged) if item.class_index in classes]
    blocks = [Block(item.coordinates) for item in tagged.extensions if item.coordinates]
    blocks += [Block(item.coordinates) for item in later_arrivals if item.coordinates]
    blocks.append(block)
    rate_inputs = [_kept_in_range(item) for item in tagged.rates.inputs(tagged.present, True)]
    arrival_phases = math.prod(arrivals.clock.shape.phases for arrivals in later_arrivals)
    extension_states = math.prod(extension.size for extension in tagged.extensions)
    chain = QueueChain(
        model=model,
        space=Space(tuple(blocks)),
        inputs=tuple(parameter_inputs(model) + rate_inputs),
        rules=effective_rules(rules),
        measures=(),
        start=lambda space: np.zeros(space.size),  # the entry distribution is used instead
        label=tagged.label,
        staffing=tagged.staffing,
        size=size * arrival_phases * extension_states,
    )
    share_of_arrivals = station.bands[class_index].share if station.bands else 1.0
    return TaggedChain(
        chain=chain,
        entries=tuple(replace(rule, rate=queue.resolve(rule.rate)) for rule in entries),
        intensity=queue.resolve(share_of_arrivals * intensity),
        waits=tagged.tag_waits,
        is_confined=bool(ceilings),
        place=tagged.tagged_place,
    )


def _size_at_most_staff(block: Block, staffing: Collection[str]) -> int:
    staff = [item for item in block.coordinates if item.name in staffing]
    return block.fixed({item.name: int(evaluate(item.high, {})) for item in staff}).size


def approximation_in(queue: QueueChain, class_index: int) -> str:
    """A clause that says how the chain for a class's W is approximate; empty if it is exact."""
    _, untagged = as_a_whole(queue)
    return choose_tagging(untagged, class_index, "leave").approximation


def as_a_whole(queue: QueueChain) -> tuple[Model, StationModel]:
    """The model with a number of servers in place of any parameters, and its station model."""
    station = with_numbered_servers(queue.model, queue.model.stations[0])
    model = replace(queue.model, stations=(station,))
    (untagged,) = station_models_of(model, queue.truncation_levels).values()
    return model, untagged


def _classes_that_matter(tagged: StationModel, tagging: Tagging) -> Collection[int]:
    """The indices of the classes whose later arrivals can affect the tagged customer."""
    station = tagged.station
    # All bands of service time arrive as one class, and a shorter band overtakes.
    shorter_band_exists = bool(station.bands) and tagging.class_index > 0
    if tagging.track_behind or station.discipline == "lifo" or shorter_band_exists:
        return range(max(len(station.classes), 1))
    return tagged.classes_that_overtake()


def _share_of(stream: Stream, streams: list[Stream], intensity: Expr) -> Expr:
    """The probability that an arrival in a state came by this one of the `streams`.

    `intensity` is their total. In a state where nobody arrives, the first stream is taken.
    """
    if len(streams) == 1:
        return ONE
    if_nobody_arrives = ONE if stream is streams[0] else ZERO
    return apply("if", greater(intensity, 0), stream.intensity / intensity, if_nobody_arrives)


def _entry_rules(
    untagged: StationModel, tagged: StationModel, stream: Stream
) -> list[TransitionRule]:
    """The rules that lead from a state of the queue to a tagged state, as the customer joins.

    The customer may have any place in a batch of any size. A single arrival is a batch of one.
    """
    convert_state = tagged.from_untagged(untagged)

    # The number of the batch who join behind depends on the room, which is written in the queue's
    # coordinates. So it is worked out first, and carried along as a coordinate of its own.
    carried = tagged.coordinate("after")
    entries = []
    for batch_size, probability in stream.batches:
        for ahead in range(batch_size):
            joins = TransitionRule(
                guard=greater(stream.room, ahead), rate=probability * (1 - untagged.rates.balking)
            )
            behind: Expr = ZERO
            carried_behind: Expr = ZERO
            if batch_size > 1:
                behind = minimum(batch_size, stream.room) + (-1 - ahead)
                carried_behind = carried
            count_behind = TransitionRule(change={carried.name: behind})
            take_place = tagged.enter(ahead, carried_behind, batch_size)
            entries += in_sequence([joins], [count_behind], [convert_state], take_place)
    return entries


def _absorbed_when_service_starts(
    tagged: StationModel, rules: list[TransitionRule], entries: list[TransitionRule]
) -> tuple[list[TransitionRule], list[TransitionRule]]:
    """Return the rules and the entries, changed to end in REACHED once service has started."""
    still_waiting = only_if(tagged.tag_waits)
    started = replace(only_if(logical_not(tagged.tag_waits)), absorbed_in=AbsorbingState.REACHED)
    if not tagged.ends_at_service_start:
        rules = in_sequence(rules, [still_waiting, started])
        entries = in_sequence(entries, [still_waiting, started])
    if tagged.servers_can_vary:  # a server who comes on duty starts the service at that instant
        rules = [*rules, replace(started, instant=True)]
    return rules, entries


def _kept_in_range(item: Input) -> Input:
    """Keep a formula in time from turning negative, or a probability from passing 1.

    A formula is checked only up to the horizon, but customers are followed beyond it.
    """
    is_formula_in_time = TIME.name in item.value.symbols and not isinstance(item.value, Schedule)
    if not item.key or item.key[-1] == "servers" or not is_formula_in_time:
        return item
    value = maximum(item.value, 0)
    if item.dimension == "probability":
        value = minimum(value, 1)
    return replace(item, value=value)
