"""The inner loops of `ensemble`, which has the mathematics.

All the paths take a step together. The tape's registers have a column for each path, so that one
instruction is read once and applied to a whole row.
"""

from typing import NamedTuple

import numpy as np

from sdqueue.expr import Array
from sdqueue.solvers.compilation import compiled, inner_part, kernel_part
from sdqueue.solvers.tape import Opcode, operate

EXACT_BINS = 1024
"""Counts below this have a bin each. Every doubling above it has half as many bins."""

_UNEVEN = 1.5
"""A round was too long if the numbers of copies then have a mean square above this."""
_ROUND_GROWTH = 1.1
_SHORTEST_ROUND = 1.0
_LONGEST_ROUND = 1000.0
"""In transitions of the fastest path."""


class Rules(NamedTuple):
    """A chain's rules on a tape, whose first registers hold the coordinates."""

    instructions: Array
    coordinate_count: int
    rates: Array
    """For each rule, the register of its rate, which is 0 where its guard fails."""
    first_change: Array
    """Where each rule's rows of `changes` begin, and then the number of rows."""
    changes: Array
    """Rows of a coordinate, and the register of its new value."""
    counts: Array
    """The register of each count."""
    averaged: Array
    """The registers whose integrals over time are wanted."""


class Paths(NamedTuple):
    """The paths, and what they have shown so far."""

    registers: Array
    weights: Array
    time_in_bin: Array
    """For each count and bin, the weighted time spent there."""
    integrals: Array
    """For each of the `averaged` and each path. They hold only for paths that are never copied."""


class Progress(NamedTuple):
    """How far the paths have got."""

    time: float
    transitions: float
    """Their mean number on one path."""
    steps: int
    """How often the tape has been run, which measures the work."""
    round_transitions: float
    """About how many transitions the fastest path is to make in the next round."""


@compiled
def advance(
    rules: Rules,
    paths: Paths,
    progress: Progress,
    end: float,
    last_step: int,
    rarest: float,
    seed: int,
) -> tuple[float, float, int, float]:
    """Follow the paths under constant rates to `end`, or until `last_step` has been passed.

    Returns the fields of the new `Progress`. To take a NumPy generator or return a named tuple,
    Numba runs Python code, and it crashes if Ctrl-C interrupts that.
    """
    np.random.seed(seed)  # Numba's own generator, and not NumPy's
    time, transitions, steps, round_transitions = progress
    size = len(paths.weights)
    summed_rates = np.zeros((len(rules.rates) + 1, size))
    time_left = np.zeros(size)
    importance = np.zeros(size)
    _find_rates(rules, paths.registers, summed_rates)
    steps += 1
    while time < end and steps <= last_step:
        length = end - time
        for path in range(size):
            length = min(length, round_transitions / summed_rates[-1, path])
        for path in range(size):
            time_left[path] = length

        # Rates can rise without bound within a round, so the round may have to be given up.
        while steps <= 2 * last_step:
            moved = _take_step(rules, paths, summed_rates, time_left)
            if moved == 0:
                break
            transitions += moved
            _find_rates(rules, paths.registers, summed_rates)
            steps += 1
        time = end if length == end - time else time + length

        _find_importance(rules, paths, rarest, importance)
        if _resample(rules, paths, importance, np.random.random()) > _UNEVEN:
            round_transitions = max(round_transitions / _ROUND_GROWTH, _SHORTEST_ROUND)
        else:
            round_transitions = min(round_transitions * _ROUND_GROWTH, _LONGEST_ROUND)
        _find_rates(rules, paths.registers, summed_rates)
        steps += 2
    return time, transitions, steps, round_transitions


@inner_part
def _find_rates(rules: Rules, registers: Array, summed_rates: Array) -> None:
    """Run the tape. Row r of `summed_rates` becomes the sum of the rates before rule r."""
    size = registers.shape[1]
    instructions = rules.instructions
    for i in range(len(instructions)):
        opcode = instructions[i, 0]
        result = registers[instructions[i, 1]]
        a = registers[instructions[i, 2]]
        b = registers[instructions[i, 3]]
        # The usual operations have loops of their own, which work on several paths at a time.
        if opcode == Opcode.MULTIPLY:
            for path in range(size):
                result[path] = a[path] * b[path] if (a[path] != 0) & (b[path] != 0) else 0.0
        elif opcode == Opcode.ADD:
            for path in range(size):
                result[path] = a[path] + b[path]
        elif opcode == Opcode.SUBTRACT:
            for path in range(size):
                result[path] = a[path] - b[path]
        elif opcode == Opcode.LESS:
            for path in range(size):
                result[path] = a[path] < b[path]
        elif opcode == Opcode.EQUAL:
            for path in range(size):
                result[path] = a[path] == b[path]
        elif opcode == Opcode.AND:
            for path in range(size):
                result[path] = (a[path] != 0) & (b[path] != 0)
        elif opcode == Opcode.MINIMUM:
            for path in range(size):
                result[path] = min(a[path], b[path])
        else:
            for path in range(size):
                result[path] = operate(opcode, a[path], b[path])
    for rule in range(len(rules.rates)):
        rates = registers[rules.rates[rule]]
        before = summed_rates[rule]
        after = summed_rates[rule + 1]
        for path in range(size):
            is_valid = (rates[path] > 0) & (rates[path] < np.inf)
            after[path] = before[path] + (rates[path] if is_valid else 0.0)


@inner_part
def _take_step(rules: Rules, paths: Paths, summed_rates: Array, time_left: Array) -> float:
    """Take each path to its next transition or the round's end. Returns the weight that moved."""
    registers = paths.registers
    moved = 0.0
    for path in range(len(time_left)):
        if time_left[path] == 0:
            continue
        weight = paths.weights[path]
        exit_rate = summed_rates[-1, path]
        stay = min(time_left[path], np.random.standard_exponential() / exit_rate)
        time_left[path] -= stay
        for count in range(len(rules.counts)):
            paths.time_in_bin[count, _bin_of(registers[rules.counts[count], path])] += weight * stay
        for row in range(len(rules.averaged)):
            paths.integrals[row, path] += stay * registers[rules.averaged[row], path]
        if time_left[path] == 0:
            continue

        moved += weight
        drawn = np.random.random() * exit_rate
        rule = 0
        for later_rule in range(1, len(rules.rates)):
            rule += summed_rates[later_rule, path] <= drawn
        for row in range(rules.first_change[rule], rules.first_change[rule + 1]):
            registers[rules.changes[row, 0], path] = registers[rules.changes[row, 1], path]
    return moved


@inner_part
def _bin_of(count: float) -> int:
    leading_digits = int(count)
    halvings = 0
    while leading_digits >= EXACT_BINS:
        leading_digits >>= 1
        halvings += 1
    return halvings * (EXACT_BINS // 2) + leading_digits


@kernel_part
def _find_importance(rules: Rules, paths: Paths, rarest: float, importance: Array) -> None:
    """For each path, the sum over the counts of 1 / P(the count is as high as on this path)."""
    size = len(importance)
    for path in range(size):
        importance[path] = 0.0
    for register in rules.counts:
        counts = paths.registers[register]
        lowest = counts[0]
        highest = counts[0]
        for count in counts:
            lowest = min(lowest, count)
            highest = max(highest, count)
        scale = min(1.0, (size - 1) / max(highest - lowest, 1.0))
        tail = np.zeros(size)
        for path in range(size):
            tail[int(scale * (counts[path] - lowest))] += paths.weights[path]
        for place in range(size - 2, -1, -1):
            tail[place] += tail[place + 1]
        for path in range(size):
            importance[path] += 1 / max(tail[int(scale * (counts[path] - lowest))], rarest)


@kernel_part
def _resample(rules: Rules, paths: Paths, importance: Array, offset: float) -> float:
    """Copy and drop paths, by systematic resampling with a uniform `offset`.

    Returns the mean square of the expected numbers of copies, which is 1 if nothing had to change.
    """
    size = len(importance)
    total = 0.0
    for path in range(size):
        total += paths.weights[path] * importance[path]

    registers = np.zeros((rules.coordinate_count, size))
    weights = np.zeros(size)
    made = 0
    due = offset
    squares = 0.0
    for path in range(size):
        copies = size * paths.weights[path] * importance[path] / total
        squares += copies * copies
        due += copies
        while made < size and (made + 1 <= due or path == size - 1):
            weights[made] = paths.weights[path] / copies
            for coordinate in range(rules.coordinate_count):
                registers[coordinate, made] = paths.registers[coordinate, path]
            made += 1

    for path in range(size):
        paths.weights[path] = weights[path]
        for coordinate in range(rules.coordinate_count):
            paths.registers[coordinate, path] = registers[coordinate, path]
    return squares / size
