"""How many servers each period of a run needs to meet its targets.

A *plan* is a number of servers for each period. A *roster* is a number of people for each shift.

`study.staff` checks its `arguments`, and states them as a `problem`: the `workplace` to staff, the
`goal`, the `periods`, and whether the run is a `cycle`. The `planner` then takes these steps:

1. `offered_load` and `erlang_c` give two plans without solving the queue: one to start from, and
   one to compare with.
2. `plan_search` adds, removes and moves servers. It asks a `judge` how far each plan is from the
   targets. The plan that it finds is confirmed by a full `evaluation`.
3. If there are `shifts`, `roster_search` alternates the integer `roster_programme` with the judge.
4. `cautions` says what the targets overlook.

`engine_choice` picks one of two judges. Each has a quick way for the search, and a full one:

    judge               quick                               full
    `exact_judge`       `incremental`, with a               `birth_death_evaluation` for
                        `period_solver`:                    M(t)/M/c(t)+M, and else
                        `birth_death_solver` for            `native_evaluation`
                        M(t)/M/c(t)+M, else `chain_solver`
    `surrogate_judge`   the exact judge of a simpler queue  `simulated`, or `native_evaluation`

`birth_death_kernel` has the compiled loops of `birth_death_solver`.

The result is a `plan.StaffPlan`.
"""

from sdqueue.studies.staffing.plan import StaffPlan
from sdqueue.studies.staffing.study import staff

__all__ = ["StaffPlan", "staff"]
