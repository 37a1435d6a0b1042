"""What all the plots promise: names are plain text, and matplotlib is neither loaded early nor changed."""

import dataclasses
import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import jaxsurv as js

# Read as mathematics, this would fail to parse; as a legend label, it would be hidden.
AWKWARD = r"_$a_$ [bold]<b> \$"

PLOTS = {
    "survival": lambda name, fit: js.plots.survival({name: js.kaplan_meier(fit.data)}),
    "cumulative_hazard": lambda name, fit: js.plots.cumulative_hazard({name: js.baseline(fit)}, log=True),
    "hazard": lambda name, fit: js.plots.hazard({name: js.kaplan_meier(fit.data)}),
    "distribution": lambda name, fit: js.plots.distribution({name: js.distribution("exponential", rate=1)})[
        0
    ],
    "fitted": lambda name, fit: js.plots.fitted(fit, groups=[name] * 4 + ["other"] * 3),
    "probability": lambda name, fit: js.plots.probability(fit.data, groups=[name] * 7, line=False),
    "forest": lambda name, fit: js.plots.forest(fit),
    "profile": lambda name, fit: js.plots.profile(fit, name),
    "residuals": lambda name, fit: js.plots.residuals(fit, against=name),
    "schoenfeld": lambda name, fit: js.plots.schoenfeld(fit),
    "selection_shares": lambda name, fit: js.plots.selection_shares(np.ones((2, 1)), [name]),
}


def saved_texts(figure):
    file = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(file, format="svg")
    return [node.text or "" for node in ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")]


@pytest.mark.parametrize(
    ("plot", "name"), [*((plot, AWKWARD) for plot in PLOTS), ("survival", "=$1+$2"), ("forest", "=$1+$2")]
)
def test_a_name_is_saved_as_it_is_and_settings_are_untouched(units, cox, plot, name):
    renamed = js.survival_data(units.time, units.event, units.x, names=[name])
    before = dict(matplotlib.rcParams)
    ax = PLOTS[plot](name, dataclasses.replace(cox, data=renamed))
    assert dict(matplotlib.rcParams) == before
    assert sum(name in text for text in saved_texts(ax.figure)) == (2 if plot == "survival" else 1)


def test_importing_jaxsurv_does_not_import_matplotlib():
    code = "import sys, jaxsurv.plots; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_without_matplotlib_the_error_names_the_extra(monkeypatch, cox):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    for draw in PLOTS.values():
        with pytest.raises(ImportError, match=r"jaxsurv\[plot\]"):
            draw("x", cox)
