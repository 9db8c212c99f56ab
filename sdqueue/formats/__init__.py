"""A stock-and-flow model as a Vensim or an XMILE file. This package knows no queueing.

Each format has a module for its equations (`vensim`, `xmile`) and one for its diagram
(`vensim_sketch`, `xmile_view`). Both use `equations` to print expressions, `schedules` to put
schedules into portable functions, and `text` to make free text safe. `xmile_tags` makes XML
elements for the two XMILE modules.
"""

from sdqueue.errors import ModelError
from sdqueue.formats.vensim import to_mdl
from sdqueue.formats.xmile import to_xmile
from sdqueue.stockflow.model import StockFlowModel

__all__ = ["SUFFIXES", "render", "to_mdl", "to_xmile"]

_WRITERS = {".mdl": to_mdl, ".xmile": to_xmile, ".stmx": to_xmile}
SUFFIXES = tuple(_WRITERS)


def render(model: StockFlowModel, suffix: str) -> bytes:
    """The contents of a model file, in the format that a suffix such as ".mdl" names."""
    if suffix.lower() not in _WRITERS:
        found = f"ends in {suffix}" if suffix else "has no suffix"
        raise ModelError(
            f"The file's name {found}. Use .mdl for Vensim, .stmx for Stella, or .xmile."
        )
    return _WRITERS[suffix.lower()](model)
