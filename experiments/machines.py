"""Twelve times between machine failures, from B. Murphy, STAT40810 Stochastic Models.

The references are from R's survival 3.5.3, or from algebra.
"""

from pathlib import Path

import numpy as np

import jaxsurv as js
from experiments.reporting import FIGURES, Comparison, compare, save_figure


def rate_of(fit: js.Fit) -> tuple[float, float]:
    """An exponential fit's rate and its standard error."""
    natural = js.natural_parameters(fit)
    return natural.value["rate"], natural.se["rate"]


def exact_times(days: np.ndarray, folder: Path) -> Comparison:
    """The exponential rate, by two methods."""
    data, model = js.survival_data(days), js.aft("exponential")
    newton, bfgs = js.fit(model, data), js.fit(model, data, method="bfgs")
    (rate, se), (bfgs_rate, bfgs_se) = rate_of(newton), rate_of(bfgs)
    ax = js.plots.fitted(newton)
    ax.set_xlabel("Days between failures")
    save_figure(ax, "machines_fitted", folder)
    rows = {
        "rate, Newton": (rate, "0.00925926"),
        "se, Newton": (se, "0.00267292"),
        "rate, BFGS": (bfgs_rate, "0.00925926"),
        "se, BFGS": (bfgs_se, "0.00267292"),
        "rate - 2 se": (rate - 2 * se, "0.0039"),
        "rate + 2 se": (rate + 2 * se, "0.0146"),
    }
    return compare("Exponential, exact times", rows)


def one_inspection(days: np.ndarray) -> Comparison:
    """The same rate, knowing only whether each time exceeded 50 days."""
    is_late = days > 50
    data = js.interval_data(np.where(is_late, 50, 0), np.where(is_late, np.inf, 50))
    rate, se = rate_of(js.fit(js.aft("exponential"), data))
    rows = {
        "right-censored": (is_late.sum(), "7"),
        "left-censored": ((~is_late).sum(), "5"),
        "rate": (rate, "0.0107799"),
        "se": (se, "0.0048795", "0.0048"),
    }
    notes = ["The source's standard error is one too low in its last digit."]
    return compare("Exponential, one inspection at 50 days", rows, notes=notes)


def shapes(folder: Path) -> Comparison:
    """Two families' four functions, and how the gamma's hazard depends on its shape."""
    axes = js.plots.distribution(js.distribution("gamma", shape=2, scale=2), until=15)
    axes[0].figure.suptitle("Gamma, shape 2 and scale 2")
    save_figure(axes, "machines_gamma", folder)
    axes = js.plots.distribution(js.distribution("weibull", shape=3, scale=4), until=10)
    axes[0].figure.suptitle("Weibull, shape 3 and scale 4")
    save_figure(axes, "machines_weibull", folder)

    gammas = {f"shape {shape}": js.distribution("gamma", shape=shape, scale=2) for shape in (0.5, 1, 2)}
    ax = js.plots.hazard(gammas, until=15)
    ax.set(ylim=(0, 1.5), title="Gamma hazards of scale 2 all tend to 1 / 2")
    save_figure(ax, "machines_gamma_hazards", folder)
    rows = {name: (life.hazard(1e6), "0.5000") for name, life in gammas.items()}
    return compare("Gamma hazard of scale 2, far out", rows)


def main(folder: Path = FIGURES) -> Comparison:
    """Print the tables, draw the figures, and return every number with its reference."""
    days = js.datasets.machines()["days"]
    return exact_times(days, folder) | one_inspection(days) | shapes(folder)


if __name__ == "__main__":
    main()
