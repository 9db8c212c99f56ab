"""The model file, read and checked into frozen records.

A model passes through these modules in order:

loading      finds the file, or takes a dict or Kendall notation
yaml_reader  turns YAML text into plain data
document     puts that data into one standard form, the document
overrides    changes keys of the document
reader       reads the document, with `stations`, `processes`, `variables` and `timing`
             (`stations` has help from `classes`, `servers`, `counts` and `network`)
model        the records that result

`keys` lists every key. While it is read, each value is a `Setting`, which knows its place in the
file. A `Scope` turns settings into numbers and formulas, by way of `quantities` and `units`.

The readers also call on `varying` (formulas, schedules and tables), `distribution_keys`,
`appointments`, `names` and `station_checks`. `wording` quotes a user's words in messages, and
`display` shows a model's keys.
"""

from sdqueue.spec.kendall import is_kendall
from sdqueue.spec.loading import is_sd_file, load, queue
from sdqueue.spec.model import Model
from sdqueue.spec.saving import to_yaml
from sdqueue.spec.shipped import examples
from sdqueue.spec.units import clock_time, duration

__all__ = [
    "Model",
    "clock_time",
    "duration",
    "examples",
    "is_kendall",
    "is_sd_file",
    "load",
    "queue",
    "to_yaml",
]
