"""Staffing in the native engine, near a lowered limit on states."""

import pytest

import sdqueue
from sdqueue import limits
from sdqueue.errors import TooLarge
from sdqueue.studies.staffing import engine_choice, exact_judge


def test_no_search_is_made_for_a_plan_that_could_not_be_confirmed(monkeypatch):
    each = {"arrival": {"rate": 3}, "service": {"rate": 1}, "patience": {"mean": 50}}
    model = {"classes": {"a": each, "b": each}, "discipline": "priority", "horizon": 4}
    monkeypatch.setattr(limits, "STATES", 3000)
    monkeypatch.setattr(exact_judge.ChainSolver, "forward", None)
    with pytest.raises(TooLarge, match="grows that large within the horizon"):
        sdqueue.staff(model, target=0.5, within=1, engine="native")


def test_a_poor_first_guess_does_not_refuse_a_plan_that_fits(monkeypatch):
    # Erlang C does not know that the servers are broken for most of the time.
    model = {
        "arrival": {"rate": 4},
        "service": {"rate": 4},
        "breakdown": {"mean": 0.1, "repair": {"mean": 0.3}},
        "horizon": 60,
    }
    goal = {"target": 0.8, "within": 0.2, "period": 60, "engine": "native"}
    guesses = []
    guess = engine_choice._simulated_guess

    def recorded(*arguments):
        guesses.append(guess(*arguments))
        return guesses[-1]

    monkeypatch.setattr(engine_choice, "_simulated_guess", recorded)
    with_no_limit = sdqueue.staff(model, **goal)
    assert not guesses
    monkeypatch.setattr(limits, "STATES", 700)
    assert sdqueue.staff(model, **goal).table["servers"].equals(with_no_limit.table["servers"])
    assert guesses
