"""How much time a chain spends far out in its tails, estimated from weighted random paths.

A *count* is a whole number N(x) that depends on the state x. No states are listed, so the chain may
be of any size. Each path follows the rules: it stays in x for an exponential time, and then takes a
rule with a probability in proportion to its rate (Gillespie, 1977).

Plain paths would never show what has a probability of 1e-9. So each path has a weight w, and the
paths are resampled after every short *round* of time. A path is copied c times on average, and each
copy has the weight w / c. Whatever c is, the total weight in any set of states remains an unbiased
estimate of its probability. This is the weighted ensemble of Huber and Kim (1996). Our choice is

    c in proportion to  w * (the sum over the counts of 1 / P(N >= the path's own N)),

with P from the weights themselves. It keeps about as many paths in each tenfold fall of each tail.

Rates that change smoothly are held constant over short intervals.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdqueue.ctmc.chain import Chain
from sdqueue.expr import TIME, Array, Expr, Num, Op, all_of, evaluate
from sdqueue.expr.pieces import piece_edges
from sdqueue.expr.switches import is_stepwise
from sdqueue.solvers.ensemble_kernel import EXACT_BINS, Paths, Progress, Rules, advance
from sdqueue.solvers.tape import Tape

_INSTANT_RATE = 1e100
"""An instant rule is taken as an ordinary one that is far faster than any other."""
_INTERVALS_IF_SMOOTH = 16
"""Each piece of a smooth rate is cut into at least so many intervals."""
_FEWEST_INTERVALS = 128
"""A round ends with its interval, and even a short run needs many rounds to get far into a tail."""
_MOST_PIECES = 50_000
"""The paths end after this many pieces, which bounds the memory."""
_DOUBLINGS = 40
"""The bins go on for this many doublings past the exact ones."""
_FIRST_ROUND = 4.0
_ROUND_IF_PLAIN = 1000.0
"""In transitions. Plain paths are never resampled, so their rounds may be long."""

# The work of a step, in units of one instruction on one path.
_WORK_PER_PATH = 60
_WORK_PER_RULE = 3
_PATHS_PER_READING = 12
"""Reading an instruction costs as much as applying it to so many paths."""
_WORK_PER_CALL = 50_000

UNWEIGHTED = 1.0
"""As `rarest`, this makes all the paths equally important, so that none is ever copied."""

BIN_EDGES = np.concatenate(
    [
        np.arange(EXACT_BINS),
        *[np.arange(EXACT_BINS // 2, EXACT_BINS) * 2**k for k in range(1, _DOUBLINGS + 1)],
    ]
)
"""The lowest count in each bin."""


class TapedChain:
    """A chain's rules and some counts, from `start` to `end`, in the form that the paths need.

    With `repeats`, that stretch of time is one period, and the paths go through it for ever.

    `follow_plainly` gives the averages of the expressions in `averaged`, and takes a value for each
    of the symbols in `given`.

    Attributes
    ----------
    coordinates
        Their names, in the order of the rows of an array of states.
    edges
        The times between which the rates are held constant.
    """

    def __init__(
        self,
        chain: Chain,
        counts: Sequence[Expr],
        start: float,
        end: float,
        repeats: bool = False,
        averaged: Sequence[Expr] = (),
        given: Sequence[str] = (),
    ) -> None:
        self.coordinates = list(chain.space.axes)
        self._tape = Tape()
        self._of_symbol = {name: self._tape.blank() for name in (*self.coordinates, *given)}
        self._of_time: dict[Expr, Array] = {}
        self._traced: dict[Expr, Array] = {}

        rates = []
        changes = []
        first_change = [0]
        for rule in chain.rules:
            speed = _INSTANT_RATE if rule.instant else 1
            rates.append(self._register(chain.resolve(speed * all_of(rule.guard) * rule.rate)))
            for name, value in rule.change.items():
                # A copy, since the value may be a coordinate that the same rule changes.
                copy = Op("+", (value, Num(0))) if not isinstance(value, Op) else value
                changes.append((int(self._of_symbol[name]), self._register(copy)))
            first_change.append(len(changes))
        count_registers = [self._register(count) for count in counts]
        averaged_registers = [self._register(expr) for expr in averaged]
        instructions, self._first_values = self._tape.arrays()
        self.rules = Rules(
            instructions=instructions,
            coordinate_count=len(self.coordinates),
            rates=np.array(rates, np.int64),
            first_change=np.array(first_change, np.int64),
            changes=np.array(changes, np.int64).reshape(-1, 2),
            counts=np.array(count_registers, np.int64),
            averaged=np.array(averaged_registers, np.int64),
        )

        self.edges = _interval_edges(list(self._of_time), start, end, repeats)
        self.repeats = repeats and self.edges[-1] == end
        middles = {TIME.name: (self.edges[:-1] + self.edges[1:]) / 2}
        self._timed_values = {
            int(register): evaluate(function, middles)
            for function, register in self._of_time.items()
        }

    def _register(self, expr: Expr) -> int:
        return int(self._tape.placed(self._trace(expr)))

    def _trace(self, expr: Expr) -> Array:
        if isinstance(expr, Num):
            return np.array(expr.value, float)
        if expr not in self._traced:
            if expr.symbols == TIME.symbols:
                self._traced[expr] = self._of_time[expr] = self._tape.blank()
            elif isinstance(expr, Op):
                self._traced[expr] = self._tape.apply(expr.name, *map(self._trace, expr.args))
            else:
                (name,) = expr.symbols
                self._traced[expr] = self._of_symbol[name]
        return self._traced[expr]

    @property
    def varies_in_time(self) -> bool:
        return bool(self._of_time)

    def paths_in(self, states: Array, given: Mapping[str, float] = {}) -> Paths:
        """Paths of equal weight that are in these states, which have a column for each."""
        size = states.shape[1]
        registers = np.repeat(self._first_values[:, None], size, axis=1)
        registers[: len(states)] = states
        for name, value in given.items():
            registers[self._of_symbol[name]] = value
        return Paths(
            registers=registers,
            weights=np.full(size, 1 / size),
            time_in_bin=np.zeros((len(self.rules.counts), len(BIN_EDGES))),
            integrals=np.zeros((len(self.rules.averaged), size)),
        )

    def enter(self, time: float, registers: Array) -> float:
        """Give the functions of time their values at this time. Returns the end of its interval."""
        interval = int(np.searchsorted(self.edges, time, side="right")) - 1
        for register, values in self._timed_values.items():
            registers[register] = values[interval]
        return float(self.edges[interval + 1])

    def work_of_step(self, paths: int) -> float:
        """The work of one step of this many paths, in instructions on one path."""
        per_path = len(self.rules.instructions) + _WORK_PER_RULE * len(self.rules.rates)
        per_path += _WORK_PER_RULE * len(self.rules.averaged)
        return per_path * (paths + _PATHS_PER_READING) + _WORK_PER_PATH * paths


def _interval_edges(functions: list[Expr], start: float, end: float, repeats: bool) -> Array:
    edges = piece_edges(functions, start, end)[: _MOST_PIECES + 1]
    pieces = len(edges) - 1
    parts = 1 if all(map(is_stepwise, functions)) else _INTERVALS_IF_SMOOTH
    if not repeats:
        parts = max(parts, _FEWEST_INTERVALS // max(pieces, 1))
    return np.interp(np.arange(pieces * parts + 1) / parts, np.arange(pieces + 1), edges)


class Ensemble:
    """Weighted paths of a chain. A single path is a plain one, and keeps the weight 1.

    Parameters
    ----------
    states
        Where the paths are at `time`, with a row for each coordinate and a column for each path.
    rarest
        No paths are spent on tails that are less likely than this.
    """

    def __init__(
        self,
        chain: TapedChain,
        states: Array,
        time: float,
        rarest: float,
        random: np.random.Generator,
    ) -> None:
        self._chain = chain
        self._rarest = rarest
        self._random = random
        self._paths = chain.paths_in(states)
        self._progress = Progress(float(time), 0.0, 0, _FIRST_ROUND)
        self._work_of_step = chain.work_of_step(states.shape[1])
        self.work = 0.0
        """The work so far, in the units of `TapedChain.work_of_step`."""

    @property
    def time(self) -> float:
        """The clock, which goes back to the start after each period of rates that repeat."""
        return self._progress.time

    @property
    def has_ended(self) -> bool:
        return bool(self.time >= self._chain.edges[-1])

    @property
    def transitions(self) -> float:
        """The mean number that one path has made."""
        return self._progress.transitions

    @property
    def states(self) -> Array:
        return self._paths.registers[: len(self._chain.coordinates)].copy()

    @property
    def counts(self) -> Array:
        """The counts now, with a column for each path."""
        return np.asarray(self._paths.registers[self._chain.rules.counts])

    @property
    def time_in_bin(self) -> Array:
        """For each count and each of the `BIN_EDGES`, the expected time so far in that bin."""
        return self._paths.time_in_bin.copy()

    def advance(self, work: float) -> None:
        """Follow the paths until they end, or have taken about this much more work."""
        edges = self._chain.edges
        work_allowed = self.work + work
        while not self.has_ended and self.work < work_allowed:
            end_of_interval = self._chain.enter(self.time, self._paths.registers)
            steps_before = self._progress.steps
            last_step = steps_before + math.ceil((work_allowed - self.work) / self._work_of_step)
            progress = advance(
                self._chain.rules,
                self._paths,
                self._progress,
                end_of_interval,
                last_step,
                self._rarest,
                self._random.integers(2**32),
            )
            self._progress = Progress(*progress)
            self.work += _WORK_PER_CALL + (self._progress.steps - steps_before) * self._work_of_step
            if self.has_ended and self._chain.repeats:
                self._progress = self._progress._replace(time=float(edges[0]))


class Stretch(NamedTuple):
    """What plain paths did over a stretch of time. Each array has a column for each path."""

    end: float
    states: Array
    counts: Array
    averages: Array
    """Over the stretch, for each of the chain's `averaged`."""
    transitions: float
    """Their mean number on one path."""
    steps: int
    """The steps of the kernel, in each of which every path may make one transition."""


def follow_plainly(
    chain: TapedChain,
    states: Array,
    given: Mapping[str, float],
    times: tuple[float, float],
    most_steps: int,
    random: np.random.Generator,
) -> Stretch | None:
    """Follow unweighted paths from these states. None if that takes more than `most_steps`.

    `times` are when they begin and end. They stop sooner if one of the chain's `edges` comes first.
    """
    begin, end = times
    paths = chain.paths_in(states, given)
    end = min(end, chain.enter(begin, paths.registers))
    progress = Progress(begin, 0.0, 0, _ROUND_IF_PLAIN)
    seed = random.integers(2**32)
    progress = Progress(*advance(chain.rules, paths, progress, end, most_steps, UNWEIGHTED, seed))
    if progress.steps > most_steps:
        return None
    return Stretch(
        end=end,
        states=paths.registers[: len(states)],
        counts=paths.registers[chain.rules.counts],
        averages=paths.integrals / (end - begin),
        transitions=progress.transitions,
        steps=progress.steps,
    )


def drawn_states(
    chains: Sequence[Chain], coordinates: Sequence[str], paths: int, random: np.random.Generator
) -> Array:
    """States drawn from the starts of some chains, as `Ensemble` takes them. It lists their states.

    Each chain gives those of the `coordinates` that it has. Any that none has start at 0.
    """
    states: list[dict[str, int]] = [{} for _ in range(paths)]
    for chain in chains:
        p = chain.start(chain.space)
        possible = np.flatnonzero(p)
        drawn = random.choice(possible, paths, p=p[possible] / p.sum()).tolist()
        listed = {i: chain.space.state(i) for i in set(drawn)}
        for state, i in zip(states, drawn, strict=True):
            state.update(listed[i])
    return np.array([[state.get(name, 0) for state in states] for name in coordinates], float)
