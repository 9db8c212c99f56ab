"""A chain with a place, against a dense matrix that is written out member by member."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sdqueue.ctmc.chain import AbsorbingState, Chain, TransitionRule
from sdqueue.ctmc.moves import increment
from sdqueue.ctmc.place import Place, Section
from sdqueue.ctmc.space import Block, Coordinate, Space
from sdqueue.expr import TIME, ZERO, Num, Sym, apply, equal, greater, minimum
from sdqueue.solvers import leg
from sdqueue.solvers.backward_chebyshev import ChebyshevSeries
from sdqueue.solvers.place_chain import PlaceChain
from sdqueue.solvers.transient import TransientSolver

LONGEST, FRONT = 12, 3
ARRIVAL, FRONT_RATE, BACK_RATE = 8.0, 3.0, 5.0
STATES = [(length, place) for length in range(LONGEST + 1) for place in range(length)]
ROUGH = np.random.default_rng(1).random(len(STATES) + 1)


def place_chain(arrival, end):
    """A list whose first FRONT members leave at one rate, and the others at another."""
    length, coordinate = Sym("length"), Sym("place")
    in_front = minimum(length, FRONT)
    sections = (Section(ZERO, in_front), Section(in_front, length - in_front))
    place = Place(coordinate, sections)
    truncated = AbsorbingState.TRUNCATED
    rules = [
        TransitionRule(guard=greater(LONGEST, length), rate=arrival, change=increment(length, 1)),
        TransitionRule(guard=equal(LONGEST, length), rate=arrival, absorbed_in=truncated),
    ]
    for section, rate in zip(sections, (FRONT_RATE, BACK_RATE), strict=True):
        leaves = TransitionRule(rate=rate * section.length, change=increment(length, -1))
        rules += place.split(leaves, section, AbsorbingState.REACHED)
    ranges = (Coordinate("length", ZERO, Num(LONGEST)), Coordinate("place", ZERO, length - 1))
    chain = Chain(space=Space((Block(ranges),)), inputs=(), rules=tuple(rules), start=None)
    return PlaceChain(chain, 0, end, (truncated,), place)


def dense_generator(arrival):
    index = {state: i for i, state in enumerate(STATES)}
    matrix = np.zeros((len(STATES) + 1, len(STATES) + 1))
    for (length, place), i in index.items():
        matrix[i, index.get((length + 1, place), -1)] += arrival
        matrix[i, i] -= arrival
        for member in range(length):
            rate = FRONT_RATE if member < FRONT else BACK_RATE
            matrix[i, i] -= rate
            if member != place:
                matrix[i, index[length - 1, place - (member < place)]] += rate
    return matrix


def exact_values(span):
    with_source = np.pad(dense_generator(ARRIVAL), (0, 1))
    with_source[:-1, -1] = 1
    return (expm(span * with_source) @ np.append(ROUGH, 1))[:-1]


def record_outcomes(monkeypatch):
    """A list that receives whether each Chebyshev series succeeded."""
    outcomes = []
    add_up = ChebyshevSeries.add_up

    def recorded(series, most_terms):
        outcomes.append(add_up(series, most_terms))
        return outcomes[-1]

    monkeypatch.setattr(ChebyshevSeries, "add_up", recorded)
    return outcomes


def test_the_large_matrix_is_there_for_those_who_ask():
    generator = place_chain(Num(ARRIVAL), 1).generator((), backward=True)
    assert np.allclose(generator.matrix(np.ones(1)).toarray(), dense_generator(ARRIVAL))


def test_rates_that_vary():
    solver = TransientSolver(place_chain(ARRIVAL + 5 * apply("sin", TIME), 2), 1e-10, source=1.0)
    fixed = dense_generator(0)
    per_arrival = dense_generator(1) - fixed

    def slope(time, values):
        return -1 - fixed @ values - (ARRIVAL + 5 * np.sin(time)) * (per_arrival @ values)

    expected = solve_ivp(slope, (2, 0), ROUGH, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    assert np.allclose(solver.run(ROUGH, 2, 0), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_the_chebyshev_series_keeps_to_its_bound_at_every_saved_time(tolerance, monkeypatch):
    outcomes = record_outcomes(monkeypatch)
    watched = np.arange(0, len(STATES), 7)
    found = {}

    def visit(batch):
        (rows,) = batch.joints.values()
        found[batch.times[0]] = rows[0, watched]

    chain = place_chain(Num(ARRIVAL), 4)
    solver = TransientSolver(chain, tolerance, 1.0, visit, watched=lambda time: watched)
    at_start = solver.run(ROUGH, 4, 0, saves=np.array([3.9, 3, 0.5]))
    assert outcomes == [True]
    assert solver.bounded and solver.error < tolerance
    bound = solver.error * exact_values(4).max()
    assert np.abs(at_start - exact_values(4)).max() < bound
    assert len(found) == 3
    for time, values in found.items():
        assert np.abs(values - exact_values(4 - time)[watched]).max() < bound


def test_uniformization_takes_over_where_rounding_would_be_too_large(monkeypatch):
    outcomes = record_outcomes(monkeypatch)
    monkeypatch.setattr(leg, "_SERIES_SHARE", 1e-3)
    solver = TransientSolver(place_chain(Num(ARRIVAL), 4), 1e-12, source=1.0)
    assert np.allclose(solver.run(ROUGH, 4, 0), exact_values(4), rtol=0, atol=1e-11)
    assert outcomes and not any(outcomes)
