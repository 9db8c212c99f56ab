import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import sdqueue
from sdqueue.queues.build import build
from sdqueue.solvers import large_chains, stencil, strips
from sdqueue.solvers.polynomial_rates import cut
from sdqueue.solvers.regimes import PiecewiseChain
from sdqueue.solvers.term_marginals import TermMarginals

SPAN = 1.5
LINKS = ["ab", "bc", "ac", "ba", "cb", "ca"]


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr(strips, "_SMALLEST_TILE", 5)
    monkeypatch.setattr(large_chains, "_PATCH", 250)
    monkeypatch.setattr(large_chains, "_STATES_PER_THREAD", 250)


def network(links, backward=False, first_capacity=24):
    """The generator of three stations. Each link adds a diagonal to the three that it has."""
    stations = {
        name: {"service": {"rate": rate}, "servers": 2, "capacity": capacity}
        for name, rate, capacity in zip("abc", (2, 3, 1), (first_capacity, 4, 6), strict=True)
    }
    stations["a"]["arrival"] = {"rate": 3}
    for source, target in links:
        stations[source].setdefault("route", {})[target] = 0.5
    chain = PiecewiseChain(
        build(sdqueue.load({"stations": stations, "horizon": SPAN}), {}), 0, SPAN
    )
    return chain.generator(chain.regime(0), backward)


def summed(generator, p, source=0.0):
    piece = cut(generator, np.array([0, SPAN]), 1e-12, SPAN)
    series = large_chains.LongSeries(generator, p, piece, 1e-13, source, moments=1, marginals=())
    series.add_up(lambda done: None)
    return series


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("links", range(len(LINKS) + 1))
def test_every_number_of_diagonals_gives_the_matrix_exponential(links, backward):
    generator = network(LINKS[:links], backward)
    matrix = generator.matrix(np.ones(1))
    p = np.random.default_rng(links).dirichlet(np.ones(generator.size))
    series = summed(generator, p)
    diagonals = len(matrix.todia().offsets)
    assert (series._stencil is not None) == (diagonals <= 8)
    assert np.abs(series.end - expm_multiply(SPAN * matrix, p)).sum() < 1e-12
    assert SPAN * matrix @ series.moments[0] == pytest.approx(series.end - p, abs=1e-12)


def test_a_sweep_of_many_strides_gives_the_matrix_exponential(monkeypatch):
    monkeypatch.setattr(large_chains, "_PATCH", 6000)
    generator = network(LINKS[:2], first_capacity=399)
    p = np.random.default_rng(0).dirichlet(np.ones(generator.size))
    expected = expm_multiply(SPAN * generator.matrix(np.ones(1)), p)
    assert np.abs(summed(generator, p).end - expected).sum() < 1e-12


@pytest.mark.parametrize("links", range(len(LINKS)))
def test_a_window_from_one_state_sheds_no_more_than_its_error_says(links, monkeypatch):
    monkeypatch.setattr(large_chains, "_SHED_SHARE", 1e9)
    generator = network(LINKS[:links], first_capacity=40)
    p = np.zeros(generator.size)
    p[np.ravel_multi_index((20, 0, 6), generator.space.shape)] = 1
    series = summed(generator, p)
    error = np.abs(series.end - expm_multiply(SPAN * generator.matrix(np.ones(1)), p)).sum()
    assert 1e-8 < error <= series.error < 2e-4
    # Probability that left the window unseen would be missing here.
    assert series._ring[(series._terms - 1) % 2].sum() >= 1 - series._window.shed - 1e-13


def test_a_source_adds_the_time_that_has_passed():
    generator = network(LINKS[:2], backward=True)
    assert summed(generator, np.zeros(generator.size), 1.0).end == pytest.approx(SPAN, abs=1e-11)


def test_too_many_kinds_of_tile_are_left_to_the_strips(monkeypatch):
    generator = network(LINKS[:2])
    p = np.full(generator.size, 1 / generator.size)
    with_stencil = summed(generator, p)
    monkeypatch.setattr(stencil, "_MOST_KINDS", len(with_stencil._stencil.coefficients) - 1)
    without = summed(generator, p)
    assert without._stencil is None
    assert without.end == pytest.approx(with_stencil.end, abs=1e-15)


@pytest.mark.parametrize("axes", [(), (0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)])
def test_the_marginal_of_a_term_is_its_sum_over_the_other_blocks(axes):
    space = network([]).space
    term = np.zeros(space.shape)
    ranges = np.array([[40, 75], [90, 90], [101, 333]])
    for first, last in ranges:
        term.flat[first:last] = np.random.default_rng(0).random(last - first)
    kept = TermMarginals(space, frozenset(axes), terms=2)
    kept.keep(1, term.ravel(), ranges)
    others = tuple(axis for axis in range(3) if axis not in axes)
    assert kept.rows[1] == pytest.approx(term.sum(axis=others).ravel(), rel=1e-14)
