"""Mean-field models that will outgrow the limit on states are refused before any large solve."""

import numpy as np
import pytest

import sdqueue
from sdqueue import limits
from sdqueue.engines.native import stationary, transient
from sdqueue.engines.native.mean_field import size_estimate
from sdqueue.engines.native.mean_field.feedback_equations import FeedbackEquations
from sdqueue.engines.native.mean_field.sampled_feedback import SampledFeedback
from sdqueue.engines.native.mean_field.stand_ins import StandIns
from sdqueue.engines.native.truncation import first_truncation_levels, states_with
from sdqueue.errors import TooLarge
from sdqueue.mean_field.build import build_mean_field


def fed_back(arrival_rate, hiring):
    return {
        "arrival": {"rate": arrival_rate},
        "service": {"rate": "pace"},
        "variables": {"pace": {"initial": 1, "rate": f"{hiring} * (1 + Lq - pace)"}},
        "horizon": 10,
    }


LINE = {
    "method": "independence",
    "stations": {
        "a": {"arrival": {"rate": 60_000}, "service": {"rate": 1}, "route": "b"},
        "b": {"service": {"rate": 2}},
    },
    "horizon": 10,
}


@pytest.fixture
def solved_sizes(monkeypatch):
    """Every model counts as large. The list has the states of each one that was then solved."""
    sizes = []
    solve = transient.solve_mean_field

    def counted(equations, *arguments):
        sizes.append(equations.mean_field.size)
        return solve(equations, *arguments)

    monkeypatch.setattr(transient, "solve_mean_field", counted)
    monkeypatch.setattr(size_estimate, "_LARGE_SHARE", 0)
    return sizes


@pytest.mark.parametrize("model", [fed_back(60_000, hiring=0), LINE], ids=["variables", "network"])
def test_a_queue_that_grows_past_the_limit_is_refused_unsolved(model, solved_sizes):
    with pytest.raises(TooLarge, match=f"limit is {limits.MEAN_FIELD_STATES:,}"):
        sdqueue.run(model, "native")
    assert solved_sizes == []


def test_a_queue_that_feedback_holds_back_is_solved(solved_sizes):
    # At its first pace the queue would gain 400 customers. It settles where the pace is 1 + Lq.
    result = sdqueue.run(fed_back(41, hiring=5), "native")
    assert solved_sizes
    assert result["L"].max() < 100
    assert result["pace"].iloc[-1] == pytest.approx(1 + result["Lq"].iloc[-1], rel=0.05)


# Models that only random paths can judge. A lower limit stands in for the real one.


def level(initial, rate):
    return {"initial": initial, "rate": rate}


def queue(arrival, service, horizon, variables, **keys):
    rates = {"arrival": {"rate": arrival}, "service": {"rate": service}}
    return {**rates, "horizon": horizon, "variables": variables, **keys}


def classes(feedback):
    each = {"arrival": {"rate": "6 * demand"}, "service": {"rate": 1}, "patience": {"mean": 20}}
    return {
        "classes": {"a": each, "b": each},
        "discipline": "priority",
        "variables": {"demand": level(1, f"1 - demand - {feedback} * L")},
        "horizon": 30,
    }


def line(method, arrival, horizon):
    each = {"service": {"rate": 1}, "patience": {"mean": 50}}
    stations = {
        "a": each | {"arrival": {"rate": arrival}, "route": "b"},
        "b": each | {"route": "c"},
        "c": each,
    }
    return {"method": method, "stations": stations, "horizon": horizon}


@pytest.fixture
def attempts(monkeypatch):
    """Paths are sampled after the first failure. The list has the states of each attempt."""
    sizes = []

    def count_in(module, name):
        solve = getattr(module, name)

        def counted(equations, *arguments):
            sizes.append(equations.mean_field.size)
            return solve(equations, *arguments)

        monkeypatch.setattr(module, name, counted)

    count_in(transient, "solve_mean_field")
    count_in(stationary, "stationary_levels")
    monkeypatch.setattr(size_estimate, "_MUCH_WASTED", 0)
    monkeypatch.setattr(size_estimate, "_WORTH_SAMPLING_AGAIN", 1e9)
    monkeypatch.setattr(size_estimate, "_WORK_FOR_PATHS", 30)
    return sizes


@pytest.mark.parametrize(
    ("solve", "model", "limit", "reason"),
    [
        (sdqueue.run, classes(1e-4), 4000, "grows that large within the horizon"),
        (sdqueue.steady, classes(1e-4), 4000, "steady state the queue gets too long"),
        (sdqueue.run, line("pairwise", 20, 50), 4000, "grows that large within the horizon"),
        (sdqueue.steady, line("independence", 50, 1), 1000, "steady state the queue gets too long"),
    ],
    ids=["variables", "steady variables", "pairwise", "steady independence"],
)
def test_paths_refuse_a_model_at_its_first_attempt(
    solve, model, limit, reason, attempts, monkeypatch
):
    monkeypatch.setattr(limits, "MEAN_FIELD_STATES", limit)
    with pytest.raises(TooLarge, match=reason) as refusal:
        solve(model, engine="native")
    assert f"the limit is {limit:,}" in str(refusal.value)
    assert len(attempts) == 1


@pytest.mark.parametrize(
    "description",
    [
        queue("demand", 10, 3, {"demand": "100 * min(1, max(0, (50 - L) / 20))"}),
        line("partition", 8, 5),
    ],
    ids=["held back", "partition"],
)
def test_a_model_that_only_just_fits_is_solved_as_with_no_limit(description, attempts, monkeypatch):
    model = sdqueue.load(description)
    with monkeypatch.context() as unsampled:
        unsampled.setattr(size_estimate, "_MUCH_WASTED", np.inf)
        levels = transient.solve_model(model).truncation_levels
    assert len(attempts) > 1
    monkeypatch.setattr(limits, "MEAN_FIELD_STATES", states_with(model, levels))
    assert transient.solve_model(model).truncation_levels == levels


def test_a_model_that_only_just_passes_the_limit_is_answered_with_a_note(monkeypatch):
    # The level stays at 1, so this is M/M/∞. It reaches its first truncation level too often.
    model = queue(28, "pace", 6, {"pace": level(1, "1 - pace")}, servers="inf")
    monkeypatch.setattr(limits, "MEAN_FIELD_STATES", 70)
    result = sdqueue.run(model, "native")
    assert result["L"].iloc[-1] == pytest.approx(28 * (1 - np.exp(-6)), abs=1e-4)
    assert any("would pass the limit on states" in note for note in result.notes)
    rough = sdqueue.load(model | {"tolerance": 1e-4})
    tail = stationary.stationary_distribution(rough, period=0).tails[""]
    assert tail[1:].sum() == pytest.approx(28, abs=0.01)
    assert 1e-9 < tail[-1] < 1e-4


@pytest.mark.parametrize("levels", [[50], [20_000, 21_000]], ids=["far below", "not growing"])
def test_a_steady_state_that_fits_is_not_sampled_for_ever(levels, monkeypatch):
    estimates = [{"": truncation_level} for truncation_level in levels]
    monkeypatch.setattr(size_estimate, "_MUCH_WASTED", 0)
    monkeypatch.setattr(size_estimate, "_WORTH_SAMPLING_AGAIN", 1)
    monkeypatch.setattr(StandIns, "estimates", lambda self: [estimates.pop(0)])
    model = sdqueue.load(queue(0.8, "pace", 1, {"pace": level(1, "1 - pace")}, tolerance=1e-4))
    tail = stationary.stationary_distribution(model, period=0).tails[""]
    assert tail[1:].sum() == pytest.approx(4, abs=0.01)
    assert not estimates


def first_attempt(description):
    model = sdqueue.load(description)
    return build_mean_field(model, first_truncation_levels(model))


def passes_1000(description, length, is_steady):
    """For each chain that stands in for the model, whether its queue passes 1,000."""

    def is_enough(least):
        return least.get("", 0) > 1000

    stand_ins = StandIns(first_attempt(description), length, is_steady, 3e8, is_enough)
    return (is_enough(least) for least in stand_ins.estimates())


def test_noise_that_would_tip_the_feedback_refuses_nothing():
    # This is M/M/1 at a load of 0.8, whose mean stays under 4. A few paths often pass 4.4.
    tipping = queue("demand", 1, 1000, {"demand": "0.8 + 50 * min(1, max(0, L - 4.4))"})
    assert list(passes_1000(tipping, 1000, is_steady=False)) == [True, False]


@pytest.mark.parametrize("rate", ["(1 + Lq - pace) / 1e6", "(L - 5) / 1e6"])
def test_nor_does_a_long_queue_on_the_way_to_a_short_steady_state(rate):
    passes = passes_1000(queue(30, "pace", 1, {"pace": level(1, rate)}), 0, is_steady=True)
    assert next(passes)
    assert not next(passes)


def test_paths_that_cannot_leave_the_start_show_nothing():
    # Even the shortest stretch of time has too many events.
    vast = queue("1e12 * demand", 1, 1, {"demand": level(1, "1 - demand - L / 1000")})
    stand_ins = StandIns(first_attempt(vast), 0, True, 1e8, lambda least: False)
    estimates = list(stand_ins.estimates())
    assert estimates
    assert not any(least.get("", 0) for least in estimates)


def test_the_paths_follow_a_swinging_feedback_loop():
    # With unlimited servers, L' = inflow - L. So L - 1000 swings, and dies away as exp(-t / 2).
    variables = {"inflow": level(0, "4.25 * (1000 - L)")}
    model = sdqueue.load(queue("inflow", 1, 2, variables, servers="inf"))
    equations = FeedbackEquations(build_mean_field(model, {"": 2000}))
    feedback = SampledFeedback(equations, [equations.chain], end=2, bias=0)
    feedback.follow(1e10, lambda least: False)
    peak = 1000 * (1 + np.exp(-np.pi / 4))
    assert feedback.time == 2
    assert 0.8 * peak < feedback.least[""] < 0.92 * peak
