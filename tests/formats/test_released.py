"""Every variable of the files that were first released is still there, with the same values.

released_values.json has what PySD gave for those files, at a time early in the run and a later one.
"""

import json
import shutil
from pathlib import Path

import pytest
from written_files import run_in

MODELS = Path(__file__).parents[2] / "models"
RELEASED = json.loads(Path(__file__).with_name("released_values.json").read_text(encoding="utf-8"))
FILES = [f"{name}.mdl" for name in RELEASED]
FILES += ["mm1k.xmile", "balking.xmile", "sah-ghimire.xmile"]


@pytest.mark.parametrize("file", FILES)
def test_released_names_give_the_same_values_in_pysd(file, tmp_path):
    released = RELEASED[Path(file).stem]
    path = Path(shutil.copy(MODELS / file, tmp_path))
    times = released["times"]
    run = run_in("pysd", path, return_timestamps=times, final_time=times[-1])
    assert len(released["values"]) > 40
    for name, values in released["values"].items():
        assert run(name) == pytest.approx(values, rel=1e-9, abs=1e-15), name
