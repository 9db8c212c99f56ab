"""The tables that the kernel works on: the model, the state of a run, and what is measured.

A *record* is a class that describes one row of a NumPy array; none is instantiated. A row refers
to a row of another table by its index, and `id` is a row's own index. Times count from the
beginning of the simulation, which includes any warm-up.

kinds       What the whole numbers stand for: events, disciplines, outcomes and so on.
timing      Distributions, formulas, heaps and clocks.
stations    Stations, with their customers, classes and teams.
measuring   Levels, tallies and the log.
tables      All the tables together, and the state of a run.
"""

from sdqueue.engines.simulation.kernel.records.kinds import (
    NONE,
    SLOTS,
    Detail,
    Discipline,
    Event,
    Family,
    Key,
    Outcome,
    Shortage,
    Slot,
    State,
)
from sdqueue.engines.simulation.kernel.records.measuring import Level, Tally, Visit
from sdqueue.engines.simulation.kernel.records.stations import (
    Customer,
    CustomerClass,
    Skill,
    Station,
    Team,
)
from sdqueue.engines.simulation.kernel.records.tables import (
    Run,
    Simulation,
    Stopped,
    Table,
    new_table,
)
from sdqueue.engines.simulation.kernel.records.timing import (
    Clock,
    Curve,
    Distribution,
    Entry,
    Formula,
    Heap,
    Term,
)

__all__ = [
    "NONE",
    "SLOTS",
    "Clock",
    "Curve",
    "Customer",
    "CustomerClass",
    "Detail",
    "Discipline",
    "Distribution",
    "Entry",
    "Event",
    "Family",
    "Formula",
    "Heap",
    "Key",
    "Level",
    "Outcome",
    "Run",
    "Shortage",
    "Simulation",
    "Skill",
    "Slot",
    "State",
    "Station",
    "Stopped",
    "Table",
    "Tally",
    "Team",
    "Term",
    "Visit",
    "new_table",
]
