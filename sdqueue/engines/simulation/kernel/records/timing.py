"""The rows that decide when things happen: distributions, rates, and clocks with their timers."""


class Distribution:
    """A time of mean one, or a discrete random number."""

    family: int
    shape: float
    scale: float
    location: float
    """What the three mean depends on the family. See `sampling.sample`."""
    first: int
    count: int
    """A discrete distribution's values and cumulative probabilities, in those two tables.

    For a phase-type time they describe the first phase, and the distributions of the phases follow
    this one. Each has its mean time as `scale`, and the next phase (or NONE) as its values.
    """


class Curve:
    """A function of time made of straight pieces. See `curves`."""

    first: int
    last: int
    """Its pieces. The row `last` holds only the time and the integral at which they end."""
    repeats_from: int
    """The first piece of the part that repeats, or NONE."""
    time_hint: int
    integral_hint: int
    """The pieces that were last found, where the next searches begin."""


class Formula:
    """A function of the number present, n, and of time: a `Term` for each n."""

    id: int
    first: int
    count: int
    """One if it does not depend on n."""


class Term:
    """A number times a curve."""

    factor: float
    """NaN where the formula is out of its range."""
    curve: int
    """NONE for the constant 1."""


class Heap:
    """A heap of customers with the smallest rank first, in a stretch of `entries`."""

    id: int
    first: int
    room: int
    length: int
    slot: int


class Entry:
    rank: float
    customer: int


class Clock:
    """The operational time of one process, and its timers. See `clocks`."""

    id: int
    """Also the index of the heap of its timers."""
    event: int
    owner: int
    """The class, team or station that it belongs to, according to its event."""
    station: int
    rate: int
    """The formula of its speed, or NONE for a clock without timers, whose `due` is set directly."""
    distribution: int
    factor: float
    curve: int
    offset: float
    """It reads offset + factor * (the integral of the curve until now)."""
    due: float
    """The time of its next event."""
