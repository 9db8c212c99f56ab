"""Choosing the engine that judges the plans of a problem.

The reasons are those of `engines.choose`, but a search makes many runs, so it simulates sooner.
"""

from dataclasses import replace
from functools import partial

from sdqueue.engines.native.cost import NativeCost
from sdqueue.engines.native.truncation import first_truncation_levels
from sdqueue.engines.registry import can_be_simulated
from sdqueue.engines.simulation import support
from sdqueue.errors import TooLarge, Unsupported
from sdqueue.expr import Array, Schedule
from sdqueue.queues.approximations import why_chain_is_rough
from sdqueue.queues.build import build
from sdqueue.queues.combinations import check_supported
from sdqueue.queues.input_checks import check_inputs
from sdqueue.spec.model import Model
from sdqueue.studies.staffing.birth_death_solver import is_birth_death
from sdqueue.studies.staffing.evaluation import wait_columns
from sdqueue.studies.staffing.exact_judge import ExactJudge
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.judge import Judge
from sdqueue.studies.staffing.native_evaluation import evaluate_natively
from sdqueue.studies.staffing.offered_load import Load
from sdqueue.studies.staffing.plan_search import Unreachable
from sdqueue.studies.staffing.problem import Problem
from sdqueue.studies.staffing.surrogate_judge import SurrogateJudge

ENGINES = ("native", "simulation")

_SLOW_RUN_SECONDS = 1.0
"""A search costs as much as tens of runs, so it simulates if a native run would take longer."""
_RUNS_FOR_A_GUESS = 256


def _with_changing_staff(problem: Problem) -> Model:
    """The model with an arbitrary schedule of servers, for asking what an engine supports."""
    return problem.workplace.with_servers(problem.model, Schedule((0.0, 1.0), (1.0, 2.0)))


def check_engine(problem: Problem, engine: str | None) -> str | None:
    """Refuse a problem that this engine cannot take or, with None, that neither can.

    Returns a clause on why there is no exact search, or None if there is one.
    """
    model = _with_changing_staff(problem)
    if engine == "simulation":
        support.check_supported(model)
    try:
        _check_chain(problem)
    except (Unsupported, TooLarge):
        if engine == "native" or not (model.is_network or can_be_simulated(model)):
            raise
        support.check_supported(model)
        if model.is_network:
            return "only the simulation gives the waits at one station of a network"
        return "no Markov chain here can hold it"
    return None


def _check_chain(problem: Problem) -> None:
    model = replace(_with_changing_staff(problem), volume=None)
    if model.is_network:
        reason = "the native engine gives no waits at a station. Use --engine simulation."
        raise Unsupported(str(model.source.error(("stations",), reason)))
    check_supported(model, model.stations[0])
    model = replace(problem.model, volume=None)
    start, end = problem.periods.edges[[0, -1]].tolist()
    check_inputs(build(model, first_truncation_levels(model)), start, end)


def why_simulate(problem: Problem, typical_staff: Staff) -> str | None:
    """A clause on why a problem that has a chain is better simulated, or None if it is not."""
    if is_birth_death(problem) or not can_be_simulated(_with_changing_staff(problem)):
        return None
    model = problem.staffed(typical_staff)
    rough = why_chain_is_rough(model)
    if rough:
        return f"a Markov chain would be a rough stand-in: {rough}"
    if problem.workplace.team:
        return "a chain of teams would have to be solved afresh for every plan"
    try:
        if NativeCost(model).seconds <= _SLOW_RUN_SECONDS:
            return None
    except (Unsupported, TooLarge):
        pass
    return "its Markov chain is too large to search"


def make_judge(problem: Problem, simulates: bool, load: Load, typical_staff: Staff) -> Judge:
    """The judge that uses the simulation, or else the native engine."""
    if simulates:
        return _simulating_judge(problem, load, typical_staff)
    if problem.workplace.team:
        evaluate = partial(evaluate_natively, problem, waits=wait_columns(problem))
        return SurrogateJudge(problem, load, typical_staff, evaluate, evaluate)
    if not can_be_simulated(_with_changing_staff(problem)):
        return ExactJudge(problem, load, typical_staff)
    return ExactJudge(
        problem, load, typical_staff, partial(_simulated_guess, problem, load, typical_staff)
    )


def _simulating_judge(problem: Problem, load: Load, typical_staff: Staff) -> SurrogateJudge:
    from sdqueue.studies.staffing.simulated import SimulatedEvaluator

    evaluator = SimulatedEvaluator(problem, load)
    return SurrogateJudge(problem, load, typical_staff, evaluator.trial, evaluator.confirmation)


def _simulated_guess(
    problem: Problem, load: Load, typical_staff: Staff, low: Array, high: Array
) -> Staff:
    """About the plan that the search will end with, from a short simulation."""
    problem = problem.with_model(replace(problem.model, replications=_RUNS_FOR_A_GUESS))
    try:
        return _simulating_judge(problem, load, typical_staff).rough_plan(low, high)
    except Unreachable:
        return tuple(high.tolist())
