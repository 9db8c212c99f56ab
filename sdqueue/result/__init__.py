"""What `run` and `steady` return: an engine's solution, as pandas objects.

run           `Result`, of a queue's run through time
steady_state  `SteadyState`
file_run      `FileResult`, of a Vensim or XMILE file that was run as it stands
"""

from sdqueue.result.file_run import FileResult
from sdqueue.result.run import Result
from sdqueue.result.steady_state import SteadyState

__all__ = ["FileResult", "Result", "SteadyState"]
