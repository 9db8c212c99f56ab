import numpy as np
import pytest

import sdqueue
from sdqueue.queues.build import build
from sdqueue.solvers.polynomial_rates import cut_each
from sdqueue.solvers.regimes import PiecewiseChain


@pytest.mark.parametrize("direction", [1, -1])
def test_stretches_that_overlap_are_each_covered_by_pieces_that_fit(direction):
    model = {"arrival": {"rate": "3 + sin(9 * t)"}, "service": {"rate": 1}, "capacity": 2}
    chain = PiecewiseChain(build(sdqueue.load(model), {}), 0, 5)
    generator = chain.generator(chain.regime(0), backward=direction < 0)
    stretches = [np.array(edges)[::direction] for edges in ([0, 1, 2.0], [0.5, 4.0], [1, 1.001])]
    for edges, pieces in zip(stretches, cut_each(generator, stretches, 1e-9, 5), strict=True):
        assert pieces.begins.tolist() == [edges[0], *pieces.ends[:-1]]
        assert set(edges[1:]) <= set(pieces.ends)
        times = pieces.begins + 0.3 * (pieces.ends - pieces.begins)
        fitted = np.polynomial.polynomial.polyval(0.3, pieces.rates[:, 1].T)
        assert fitted == pytest.approx(3 + np.sin(9 * times), abs=1e-9)
