"""The run of a Vensim or XMILE file that a user brings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sdqueue.engines.pysd.user_files import FileRun


class FileResult:
    """The run of a Vensim or XMILE file, as `run` returns it. It has no measures of a queue.

    Attributes
    ----------
    table : pandas.DataFrame
        The file's own variables, indexed by time. `result[name]` is one of them.
    dt : float
        The file's time step.
    notes : tuple of str
        Where the run may differ from Vensim's or Stella's.
    engine : str
        Always "pysd".

    Examples
    --------
    >>> model = sdqueue.queue("M/M/1/2", arrival_rate=1, service_rate=2, horizon=7, dt=0.25)
    >>> result = sdqueue.run(sdqueue.write(model, "counter.mdl"))
    >>> print(f"{result['P0'].loc[7]:.3f}")
    0.571
    """

    engine = "pysd"

    def __init__(self, run: FileRun) -> None:
        from sdqueue.views.file_run import remarks

        self._run = run
        self.table = run.table.set_index("time")
        self.dt = run.dt
        self.notes = remarks(run)

    def __contains__(self, name: object) -> bool:
        return name in self.table

    def __getitem__(self, name: str) -> pd.Series:
        return self.table[name]

    def plot(self, *names: str) -> Figure:
        """A matplotlib Figure of the named variables or, with no names, of the main ones."""
        from sdqueue.views.file_run import plot

        return plot(self._run, names)

    def __repr__(self) -> str:
        from sdqueue.views.file_run import summary

        return "\n".join([summary(self._run), *[f"Note: {note}" for note in self.notes]])
