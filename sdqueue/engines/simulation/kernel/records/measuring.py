"""The rows in which a run is measured."""


class Level:
    """A quantity that has a value at each moment, such as the number waiting."""

    value: float
    since: float
    integral: float
    """Its integral up to the time `since`."""
    saved: float
    """Its value at the latest saved time."""


class Tally:
    """Sums over the customers of one class in one cell, which is a short stretch of time."""

    offered: float
    admitted: float
    served: float
    reneged: float
    retried: float
    # The rest are of those who joined in the cell, whenever they left.
    waited: float
    on_time: float
    wait: float
    sojourn: float
    never_started: float
    never_left: float


class Visit:
    """One line of the log of customers."""

    customer_class: int
    label: int
    order: int
    team: int
    joined: float
    started: float
    left: float
    outcome: int
