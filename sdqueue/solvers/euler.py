"""Euler's method exactly as a written model runs it, to judge a time step without writing one.

Each step is p(t + dt) = p(t) + dt A(t) p(t), with the rates taken at its start.

With a roster, each state has a time factor of its own, such as min(n, servers(t)), and working all
those out costs far more than the step. So where A(t) stays the same for many steps, it is built
once for all of them.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numba import uint64

from sdqueue.ctmc.chain import Chain, TransitionRule
from sdqueue.expr import TIME, Array, Sym, apply, evaluate
from sdqueue.expr.pieces import functions_of_time
from sdqueue.solvers.compilation import TINY, compiled
from sdqueue.solvers.generator import Generator
from sdqueue.solvers.poisson import COEFFICIENTS
from sdqueue.solvers.probabilities import Visit, joint_batch
from sdqueue.solvers.uniformization import euler_steps

_NUMBERS_HELD = 2_000_000
"""Probabilities and rates for one call of the kernel, which bounds the memory used."""
_STEPS_WORTH_A_MATRIX = 200
"""Building the matrix costs about as much as so many steps without it."""


def stepped_rules(chain: Chain, dt: float) -> list[TransitionRule]:
    """Return the chain's rules as a model with the time step `dt` must have them.

    An instant transition takes one step, and the others stand still in the states that it leaves.
    """
    at_scheduled_level = [
        apply("==", chain.resolve(value), Sym(name)) for name, value in chain.staffing.items()
    ]
    nothing_pending = apply("and", *at_scheduled_level)
    rules = []
    for rule in chain.rules:
        factor = 1 / dt if rule.instant else nothing_pending
        rules.append(replace(rule, rate=chain.resolve(rule.rate) * factor))
    return rules


def euler(chain: Chain, p: Array, start: float, dt: float, steps: Array, visit: Visit) -> None:
    """Step from `p` at `start`, and visit the probabilities after each number of `steps`.

    The numbers of steps must be positive and rising. `p` is left as it is.
    """
    generator = Generator(chain.space, stepped_rules(chain, dt))
    p = p.copy()
    total = int(steps[-1])
    has_slots_by_state = any(factor.coordinates for factor in generator.factors)
    changes = _steps_with_new_rates(generator, start, dt, total) if has_slots_by_state else None
    if changes is not None:
        vectors = _after_steps(generator, p, start, dt, steps, changes)
        at_once = max(_NUMBERS_HELD // generator.size, 1)
        for first in range(0, len(steps), at_once):
            batch = np.array(list(islice(vectors, at_once)))
            visit(joint_batch(start + dt * steps[first : first + at_once], chain.space, batch))
        return

    at_once = max(_NUMBERS_HELD // (generator.size + generator.slots * COEFFICIENTS), 1)
    for first in range(0, total, at_once):
        last = min(first + at_once, total)
        times = start + dt * np.arange(first, last)
        rates = np.zeros((len(times), generator.slots, COEFFICIENTS))
        rates[:, :, 0] = np.nan_to_num(generator.slot_values(times))
        ends = np.empty((len(times), len(p)))
        euler_steps(p, generator.strip_matrix, float(dt), rates, ends)
        wanted = steps[(steps > first) & (steps <= last)]
        if len(wanted):
            visit(joint_batch(start + dt * wanted, chain.space, ends[wanted - first - 1]))


def _steps_with_new_rates(
    generator: Generator, start: float, dt: float, total: int
) -> set[int] | None:
    """The steps, counted from 0, whose rates differ from the step before. None if they are many."""
    functions = {part for factor in generator.factors for part in functions_of_time(factor.expr)}
    changes = {0}
    for first in range(0, total, _NUMBERS_HELD):
        numbers = np.arange(first, min(first + _NUMBERS_HELD + 1, total))
        for function in functions:
            values = evaluate(function, {TIME.name: start + dt * numbers})
            new = numbers[1:][values[1:] != values[:-1]]
            if len(new) * _STEPS_WORTH_A_MATRIX > total:
                return None
            changes.update(new.tolist())
    return changes


def _after_steps(
    generator: Generator, p: Array, start: float, dt: float, steps: Array, changes: set[int]
) -> Iterator[Array]:
    """Step `p` in place, and yield a copy after each number of `steps`."""
    wanted = set(steps.tolist())
    done = 0
    for stop in sorted((wanted | changes) - {0}):
        if done in changes:
            rates = np.nan_to_num(generator.slot_values(np.array([start + dt * done])))
            matrix = generator.matrix(dt * rates[0])
        _repeat_step(p, matrix.indptr, matrix.indices, matrix.data, stop - done)
        done = stop
        if done in wanted:
            yield p.copy()


@compiled
def _repeat_step(p: Array, column_starts: Array, rows: Array, values: Array, count: int) -> None:
    """Add dt A p to `p`, `count` times. The matrix dt A is given by its compressed columns."""
    change = np.zeros(len(p))
    for _ in range(count):
        for state in range(uint64(len(p))):
            held = p[state]
            if abs(held) < TINY:
                p[state] = 0.0
                continue
            first = uint64(column_starts[state])
            last = uint64(column_starts[state + uint64(1)])
            for element in range(first, last):
                change[uint64(rows[element])] += values[element] * held
        for state in range(uint64(len(p))):
            p[state] += change[state]
            change[state] = 0.0
