"""What `run` and `steady` return: an engine's solution, as pandas objects."""

from sdqueue.result.file_run import FileResult
from sdqueue.result.run import Result
from sdqueue.result.steady_state import SteadyState

__all__ = ["FileResult", "Result", "SteadyState"]
