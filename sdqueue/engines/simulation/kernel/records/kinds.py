"""What the whole numbers in the tables stand for."""

from enum import IntEnum

import numpy as np

NONE = -1
"""An index that refers to nothing."""

Key = np.uint64
"""A random 64-bit number, from which further random numbers are derived. See `sampling`."""


class Event(IntEnum):
    """What happens when a clock is due. Simultaneous events happen in this order."""

    SERVICE_END = 0
    REPAIR = 1
    STAFF_CHANGE = 2
    FAILURE = 3
    RENEGING = 4
    RETRY = 5
    ARRIVAL = 6
    APPOINTMENT = 7


class Discipline(IntEnum):
    FIFO = 0
    LIFO = 1
    SIRO = 2
    SPT = 3
    PRIORITY = 4
    PREEMPTIVE_PRIORITY = 5


class Family(IntEnum):
    EXPONENTIAL = 0
    DETERMINISTIC = 1
    ERLANG = 2
    GAMMA = 3
    LOGNORMAL = 4
    WEIBULL = 5
    NORMAL = 6
    UNIFORM = 7
    TRIANGULAR = 8
    PHASE_TYPE = 9
    DISCRETE = 10


class State(IntEnum):
    """Where a customer is."""

    OUTSIDE = 0
    WAITING = 1
    IN_SERVICE = 2
    BLOCKED = 3


class Outcome(IntEnum):
    """How a visit to a station ended."""

    SERVED = 0
    RENEGED = 1
    TURNED_AWAY = 2
    UNFINISHED = 3


class Slot(IntEnum):
    """A customer can be in three heaps at once, one of each of these kinds."""

    TIMER = 0
    """Those whose service, retry or the like is being timed; or those who wait for room."""
    PATIENCE = 1
    PLACE = 2
    """A waiting line, or those who hold the servers of a team."""


SLOTS = len(Slot)


class Detail(IntEnum):
    """What is recorded besides the usual means. These take much memory, and so are asked for."""

    NOTHING = 0
    NUMBERS = 1
    """Histograms of the numbers present and waiting, at each saved time."""
    NUMBERS_SEEN = 2
    """Histograms of the numbers that arrivals find and departures leave, in each window."""
    WAITS = 3
    """Histograms of the waits and the times in the system, in each window."""
    VISITS = 4
    """The log of customers."""


class Shortage(IntEnum):
    """Why the kernel stopped early. Most are mended by starting again with larger tables."""

    CUSTOMERS = 0
    HEAP = 1
    VISITS = 2
    NUMBERS_PRESENT = 3
    """A formula is not tabulated for so large an n."""
    TIME = 4
    """The formulas are not tabulated for so late a time."""
    VALID_VALUE = 5
    """A formula is out of its range at the n that was reached."""
