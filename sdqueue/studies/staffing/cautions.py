"""What `staff` says when a target is out of reach, and of the customers whom targets overlook."""

from collections.abc import Iterator

import numpy as np

from sdqueue.engines.native.waiting_times.columns import is_never_served_note
from sdqueue.errors import ModelError
from sdqueue.queues.measure_table import prefix_of, without_prefix
from sdqueue.studies.staffing.evaluation import Evaluation
from sdqueue.studies.staffing.goal import Staff
from sdqueue.studies.staffing.offered_load import Load
from sdqueue.studies.staffing.problem import Problem
from sdqueue.views.staffing import figure_text, label, target_text
from sdqueue.views.summary import moment

# What is large enough to deserve a caution.
_NOTABLE_SHARE_LOST = 1e-3
_NOTABLE_STRANDED = 0.05
_NOTABLE_WAITING_AT_END = 0.5

# With this many times the offered load in servers, and this many more, hardly anyone waits for one.
_PLENTY_PER_LOAD = 3
_PLENTY_MARGIN = 10


def out_of_reach(problem: Problem, load: Load, servers: int, evaluation: Evaluation) -> ModelError:
    """The error that says which target even the most servers miss, where, and what to do."""
    model = problem.model
    goal = problem.goal
    measures = evaluation.measures
    shortfalls = goal.shortfall(measures)
    worst = int(shortfalls.argmax())
    name = max(goal.targets, key=lambda name: goal.only(name).shortfall(measures)[worst])
    target = target_text(model, name, goal.targets[name], goal.within.get(name))
    begin, end = (moment(model, edge) for edge in problem.periods.edges[worst : worst + 2])

    offered = load.offered[worst]
    plenty = _PLENTY_PER_LOAD * offered + _PLENTY_MARGIN
    if shortfalls[worst] <= 0:
        remedy = "That is within the margin of the target. Raise replications, or ease the target."
    elif servers == goal.max_servers and servers < plenty:
        remedy = (
            f"The work that comes then would keep {max(offered, load.stationary[worst]):.1f} "
            "servers busy. Raise max_servers, or ease the target."
        )
    elif problem.workplace.team:
        remedy = "Others may be waiting for another team. Give targets for this team's classes."
    elif without_prefix(name) == "abandonment":
        remedy = (
            "More servers do not help those who balk or find the system full. "
            "Raise capacity, or the target."
        )
    else:
        remedy = (
            "More servers do not help, as when a batch has to fill before it is served. "
            "Ease the target."
        )
    return ModelError(
        f"The target of {target} is out of reach. With {servers} servers throughout, "
        f"{int((shortfalls > 0).sum())} of the {len(shortfalls)} periods miss; from {begin} to "
        f"{end}, {name} is {figure_text(model, name, measures[name][worst])}. {remedy}"
    )


def cautions(problem: Problem, staff: Staff, evaluation: Evaluation) -> Iterator[str]:
    """Notes on the customers whom the targets overlook, and on targets that are barely met."""
    measures = evaluation.measures
    share_lost = measures["lost"].sum() / measures["arrivals"].sum()
    if share_lost > _NOTABLE_SHARE_LOST and not problem.goal.has_target_for("abandonment"):
        yield (
            f"{share_lost:.1%} of arrivals balk or find the system full, and are in no service "
            "level or wait. Set max_abandonment to limit them."
        )
    stranded = np.where(np.equal(staff, 0), evaluation.waiting, 0)
    if stranded.max() >= _NOTABLE_STRANDED and not problem.workplace.team:
        yield _stranded_note(problem, staff, int(stranded.argmax()), stranded.max())
    is_left_waiting = evaluation.waiting_at_end >= _NOTABLE_WAITING_AT_END
    if is_left_waiting and staff[-1] > 0 and not problem.repeats:
        yield (
            f"On average {evaluation.waiting_at_end:.3g} customers are still waiting when the "
            "run ends. The last period's servers are taken to stay on for them."
        )
    for name in problem.goal.targets:
        if not measures[prefix_of(name) + "arrivals"].any():
            yield f"Nobody of that class arrives, so the target for {label(name)} has no effect."
    close = int(problem.goal.misses(evaluation.at_worse_ends()).sum())
    if close:
        yield (
            f"In {close} of the periods a target lies within the margin of its figure, and so may "
            "just be missed. More replications would tell."
        )


def _stranded_note(problem: Problem, staff: Staff, period: int, customers: float) -> str:
    """The note on the customers who wait through a period with no servers, and those around it."""
    edges = problem.periods.edges
    staffed = np.flatnonzero(staff)
    closes = staffed[staffed < period].max(initial=-1) + 1
    later = staffed[staffed > period]
    when = moment(problem.model, edges[closes])
    if len(later) > 0:
        when += f" to {moment(problem.model, edges[later[0]])}"
    who = f"up to {customers:.3g} customers on average are left waiting"
    remedy = "set min_servers"
    if problem.station.shift_end == "preempt":
        who += ", counting those whose service is cut off"
        remedy += ", or shift_end: finish"
    return f"From {when} nobody is on duty, and {who}. To see them out, {remedy}."


def notes_of_run(problem: Problem, staff: Staff, evaluation: Evaluation) -> list[str]:
    """The engine's notes. Its general one on endless waits gives way to the cause, if known."""
    if staff[-1] > 0 or problem.repeats or problem.workplace.team:
        return [str(note) for note in evaluation.notes]
    cause = "Wq is left empty where a customer may still be waiting when the last server leaves."
    return [cause if is_never_served_note(note, "Wq") else str(note) for note in evaluation.notes]
