"""Euler's steps through a roster, against the same steps taken with a dense matrix."""

import numpy as np
import pytest

import sdqueue
from sdqueue.engines.native.readings import ChainReadings
from sdqueue.engines.prepared import PreparedModel
from sdqueue.solvers import euler
from sdqueue.solvers.generator import Generator

DT = 2**-10
STEPS = np.array([1, 700, 1024, 1025, 1333, 2047, 3072])
PRESENT = np.arange(7)


def expected_means(arrival_rate):
    p = np.eye(len(PRESENT))[0]
    means = []
    for step in range(STEPS[-1]):
        time = step * DT
        servers = 2 if time < 1 else 0 if time < 1.3 else 4
        q = np.diag(np.full(6, arrival_rate(time)), 1)
        q += np.diag(3.0 * np.minimum(PRESENT[1:], servers), -1)
        p = p + DT * (p @ q - p * q.sum(axis=1))
        means.append(p @ PRESENT)
    return np.array(means)[STEPS - 1]


def stepped_means(arrival_rate):
    model = {
        "arrival": {"rate": arrival_rate},
        "service": {"rate": 3},
        "servers": {"steps": {0: 2, 1: 0, 1.3: 4}},
        "capacity": 6,
        "horizon": 3,
    }
    chain = PreparedModel(sdqueue.load(model)).chain
    readings = ChainReadings(chain, STEPS, replay=lambda *_: None)
    euler.euler(chain, chain.start(chain.space), 0, DT, STEPS, readings.visit)
    return readings.columns(["L"])["L"]


@pytest.mark.parametrize("numbers_held", [20, 2_000_000])
def test_rates_in_steps_are_worked_out_once_for_each_change(monkeypatch, numbers_held):
    times_asked = []
    slot_values = Generator.slot_values

    def counted(generator, times):
        times_asked.extend(times)
        return slot_values(generator, times)

    monkeypatch.setattr(Generator, "slot_values", counted)
    monkeypatch.setattr(euler, "_NUMBERS_HELD", numbers_held)
    means = stepped_means({"steps": {0: 5, 2: 1}})
    assert means == pytest.approx(expected_means(lambda t: 5.0 if t < 2 else 1.0), abs=1e-11)
    assert len(times_asked) == 4


def test_a_curved_rate_is_taken_afresh_at_each_step():
    means = stepped_means("5 + sin(t)")
    assert means == pytest.approx(expected_means(lambda t: 5 + np.sin(t)), abs=1e-11)
