"""Brake pads, from the TMA4275 Lifetime Analysis exam of June 2004.

The exam's 40 rows could not be found, so this checks only what follows from the figures that it prints. The
references are as published, or from algebra; Greenwood's standard error is from R's survival 3.5.3.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import jaxsurv as js
from experiments.reporting import FIGURES, Comparison, compare, save_figure

PUBLISHED = {"intercept": 3.45156, "beta": np.array([0.173254, 0.496124]), "log_scale": np.log(0.319886)}


def twenty_pads() -> js.SurvivalData:
    """What is known of 20 pads. Ten outlast the last failure shown, and so are censored there."""
    failures = [22.6, 22.7, 34.4, 36.7, 38.4, 38.8, 40.0, 45.1]
    censorings = [41.0, 42.2, *[45.1] * 10]
    return js.survival_data(failures + censorings, [1] * len(failures) + [0] * len(censorings))


def kaplan_meier(folder: Path) -> Comparison:
    """The curve as far as it is known."""
    curve = js.kaplan_meier(twenty_pads())
    ax = js.plots.survival(curve)
    ax.set_title("Twenty brake pads, up to 45.1")
    save_figure(ax, "brake_pads_survival", folder)
    last = curve.survival(45.1)
    rows = {"S(45.1) = 13/22": (last.value, "0.590909"), "Greenwood's se": (last.se, "0.112139", "0.1122")}
    return compare("Kaplan-Meier", rows, notes=["Rounding S to 0.591 before multiplying gives 0.1122."])


def lognormal_regression(folder: Path) -> Comparison:
    """Predictions from the published parameters, with no fit."""
    model = js.aft("lognormal")
    covariates = {"Neither": [0, 0], "Region": [1, 0], "Mixed driving": [0, 1], "Both": [1, 1]}
    lives = {name: js.predict(model, x, params=PUBLISHED) for name, x in covariates.items()}
    ax = js.plots.survival(lives)
    ax.set_title("The published lognormal regression, by which indicators are on")
    save_figure(ax, "brake_pads_lognormal", folder)
    first_failure = js.survival_data([22.6], x=[[0, 0]])
    assert model.standardised is not None
    rows = {
        "median, both on": (lives["Both"].quantile(0.5).value, "61.62"),
        "mean, both on": (lives["Both"].mean().value, "64.85"),
        "0.10-quantile, both on": (lives["Both"].quantile(0.1).value, "40.89"),
        "standardised residual of 22.6, neither on": (model.standardised(PUBLISHED, first_failure), "-1.04"),
    }
    return compare("Lognormal regression", rows)


def two_fewer_covariates() -> Comparison:
    """The likelihood-ratio test, from the two published log-likelihoods."""
    statistic = 2 * (-132.772 - -135.335)
    rows = {"statistic": (statistic, "5.126"), "p on 2 df": (stats.chi2.sf(statistic, 2), "0.077")}
    notes = [
        "Not significant at 5%. Without the rows this is arithmetic; with them, js.lr_test(small, large).",
        "A factor of three levels enters as two indicators, so dropping it is also a test on 2 df.",
    ]
    return compare("Dropping two covariates", rows, notes=notes)


def frechet(folder: Path) -> Comparison:
    """F(t) = exp(-(theta / t)**alpha), and the paper on which it is a straight line."""
    _, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for ax, family in zip(axes, ("frechet", "lognormal"), strict=True):
        js.plots.probability(twenty_pads(), family, ax=ax)
    save_figure(axes, "brake_pads_probability", folder)

    alpha, theta, times = 3.0, 50.0, np.array([25.0, 100.0])
    failed = np.asarray(js.distribution("frechet", shape=alpha, scale=theta).cdf(times))
    slope, intercept = np.polyfit(np.log(times), np.log(-np.log(failed)), 1)
    rows = {
        "slope of log(-log F) on log t = -alpha": (slope, "-3.000000"),
        "location of log T = log theta": (-intercept / slope, "3.912023"),
        "scale of log T = 1 / alpha": (-1 / slope, "0.333333"),
    }
    notes = ["The straight line says that log T has a largest-extreme-value distribution."]
    return compare("Fréchet, taking alpha = 3 and theta = 50", rows, notes=notes)


def main(folder: Path = FIGURES) -> Comparison:
    """Print the tables, draw the figures, and return every number with its reference."""
    return kaplan_meier(folder) | lognormal_regression(folder) | two_fewer_covariates() | frechet(folder)


if __name__ == "__main__":
    main()
