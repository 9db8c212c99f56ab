"""Building small stock-and-flow models, and running their written files in plain PySD and in
Simlin.
"""

import warnings
from unittest import mock

import numpy as np

from sdqueue import formats, spec, stockflow
from sdqueue.queues.build import build
from sdqueue.stockflow.names import canonical

READERS = [(engine, suffix) for engine in ("pysd", "simlin") for suffix in (".mdl", ".xmile")]
MM13 = {"arrival": {"rate": 8}, "service": {"rate": 12}, "capacity": 3}


def timing(stop=1.0, dt=1 / 64, start=0.0):
    return stockflow.Timing(start, stop, dt, dt, "hour")


def chain_of(document):
    return build(spec.load(document))


def built(document, **times):
    return stockflow.build(chain_of(document), timing(**times))


def grid(times):
    return times.start + times.dt * np.arange(times.steps + 1)


def written(model, suffix, folder):
    path = folder / f"model{suffix}"
    path.write_bytes(formats.render(model, suffix))
    return path


def in_pysd(path):
    import pysd

    read = pysd.read_vensim if path.suffix == ".mdl" else pysd.read_xmile
    # PySD tidies the layout of the Python that it writes, which takes most of its time.
    with mock.patch("black.format_file_contents", lambda text, **_: text):
        return read(path)


def run_in(engine, path, **options):
    """A function from a variable's name to its values.

    Simlin must find no fault, in the units or elsewhere.
    """
    if engine == "simlin":
        import simlin

        model = simlin.load(path)
        assert not model.check()
        table = model.run(analyze_loops=False).results
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            warnings.simplefilter("ignore", FutureWarning)
            table = in_pysd(path).run(**options)
    columns = {canonical(name): name for name in table.columns}
    return lambda name: table[columns[canonical(name)]].to_numpy(dtype=float)
