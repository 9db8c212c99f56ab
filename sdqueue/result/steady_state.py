"""The long-run measures of a model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import pandas as pd

from sdqueue.result.run import Result

if TYPE_CHECKING:
    from sdqueue.engines.solution import Engine, SteadySolution
    from sdqueue.spec.model import Model


class SteadyState(Mapping[str, float]):
    """The long-run measures by column name, as `steady` returns them.

    Where the rates repeat, they are averages over the cycle.

    Attributes
    ----------
    model : Model
        The model that was solved, with the rates that hold in the long run.
    engine : str
        The engine that solved it: "native" or "simulation".
    margins : dict or None
        The half-width of the 95% confidence interval of each measure, if they were simulated.
    notes : tuple of str
        What was fitted, approximated or left out.
    cycle : Result or None
        One period of a steady state that repeats. None where the rates are constant.

    Examples
    --------
    >>> settled = sdqueue.steady(sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2))
    >>> round(settled["L"], 3), settled.cycle
    (0.571, None)
    """

    def __init__(self, steady: SteadySolution) -> None:
        self._steady = steady
        self._values = steady.values
        self._result = Result(steady.solution)
        self.model: Model = steady.solution.model
        self.engine: Engine = steady.solution.engine
        self.margins = None if steady.margins is None else dict(steady.margins)
        self.notes: tuple[str, ...] = (*self._result.notes, *steady.notes)
        self.cycle: Result | None = self._result if steady.period else None

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @property
    def states(self) -> pd.Series:
        """The probability of each number present: P0, P1, ... In a cycle, those at its start.

        Examples
        --------
        >>> settled = sdqueue.steady(sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2))
        >>> settled.states.round(3).to_dict()
        {'P0': 0.571, 'P1': 0.286, 'P2': 0.143}
        """
        return self._result.states.iloc[0].rename(None)

    def __repr__(self) -> str:
        from sdqueue.views.summary import steady_summary

        return steady_summary(self._steady)

    def _repr_html_(self) -> str:
        from sdqueue.views.summary import steady_html

        return steady_html(self._steady, self.notes)
