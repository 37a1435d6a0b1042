"""The data of awkward.R, for the tests of curves and inference."""

import functools

import numpy as np

import jaxsurv as js
from jaxsurv.core.data import Labels
from tests.reference import from_r

COLUMNS = {name: np.asarray(values) for name, values in from_r("curves")["data"].items()}
NAMES = ("a", "b", "c")
X = np.column_stack([COLUMNS[name] for name in NAMES])


def awkward(rows=slice(None), **options):
    """The data with covariates, and with each option taken from the column that it names."""
    chosen = {option: COLUMNS[column][rows] for option, column in options.items()}
    return js.survival_data(COLUMNS["time"][rows], COLUMNS["event"][rows], X[rows], names=NAMES, **chosen)


EVERY_OPTION = {
    "entry": "entry",
    "weights": "weight",
    "offset": "offset",
    "strata": "stratum",
    "cluster": "cluster",
}


@functools.cache
def fitted(case):
    """The fit that has this name in inference.R."""
    if case in ("weibull", "lognormal"):
        return js.fit(js.aft(case), awkward(weights="weight", cluster="cluster"))
    options, ties = case.split("_")
    return js.fit(js.cox(ties), awkward(**EVERY_OPTION if options == "full" else {}))


def close(actual, expected, rtol=1e-6, atol=1e-10):
    """Equal to a reference, in which R's NA is None."""
    np.testing.assert_allclose(actual, np.array(expected, float), rtol=rtol, atol=atol)


def fields(estimate):
    return np.array([estimate.value, estimate.se, estimate.lower, estimate.upper])


def with_factor():
    """The covariates of R's `~ a + factor(group)`."""
    x = np.column_stack([COLUMNS["a"], COLUMNS["group"] == 2, COLUMNS["group"] == 3])
    labels = Labels(names=("a", "group2", "group3"), terms=(("a", (0,)), ("group", (1, 2))))
    return js.survival_data(COLUMNS["time"], COLUMNS["event"], x).replace(labels=labels)


@functools.cache
def seven_units(model):
    units = js.datasets.seven_units()
    return js.fit(model, js.survival_data(units["time"], units["failed"], units["x"], names=["x"]))
