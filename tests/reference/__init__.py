"""Results from R. `Rscript NAME.R`, run in this folder, writes NAME.json, so the tests need no R."""

import functools
import json
from pathlib import Path


@functools.cache
def from_r(name):
    return json.loads((Path(__file__).parent / f"{name}.json").read_text())
