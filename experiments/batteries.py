"""Cox and Weibull regression on seven units, and two batches of sodium-sulphur batteries.

From B. Lindqvist, TMA4275 Lifetime Analysis; the batteries are from Ansell and Phillips. The references are
from R's survival 3.5.3, except that the Weibull shape and its limits are as published.
"""

from pathlib import Path

import numpy as np

import jaxsurv as js
from experiments.reporting import FIGURES, Comparison, compare, compare_columns, save_figure


def units_cox(fit: js.Fit, null: js.Fit, folder: Path) -> Comparison:
    """The partial likelihood, its test and its profile interval."""
    interval = js.profile_interval(fit, "x")
    ax = js.plots.profile(fit)
    ax.set(ylabel="Log partial likelihood", title="Seven units, Cox model")
    save_figure(ax, "units_profile", folder)
    rows = {
        "beta": (fit.params["beta"], "0.765048"),
        "se": (fit.se["beta"], "0.605674"),
        "log-likelihood": (fit.loglik, "-1.351155"),
        "log-likelihood at 0": (null.loglik, "-3.583519", "-3.45"),
        "likelihood-ratio statistic": (js.lr_test(null, fit).statistic, "4.464728", "4.2"),
        "95% profile limit, lower": (interval.lower, "0.043035", "0.1"),
        "95% profile limit, upper": (interval.upper, "3.233086", "3.2"),
    }
    notes = ["The source misreads the log-likelihood at 0, hence its 4.2, and reads the limits off a plot."]
    return compare("Seven units, Cox", rows, notes=notes)


def units_baselines(fit: js.Fit, null: js.Fit) -> Comparison:
    """Two estimates of the curve at x = 0. The product-limit one is Kaplan-Meier's when beta is 0."""
    times = np.array([10, 120, 400])
    product_limit, without_effect = (js.baseline(one, method="product-limit") for one in (fit, null))
    columns = {
        "Breslow H": (js.baseline(fit).cumulative_hazard(times).value, "0.000456448 0.0303906 0.0729787"),
        "product-limit S": (product_limit.survival(times).value, "0.998478 0.963634 0.861451"),
    }
    kaplan_meier = "0.833333 0.555556 0.277778"  # 5/6, times 2/3, times 1/2
    at_zero = {
        "product-limit S": (without_effect.survival(times).value, kaplan_meier),
        "Kaplan-Meier": (js.kaplan_meier(fit.data).survival(times).value, kaplan_meier),
    }
    comparison = compare_columns("Seven units, baseline at x = 0", "time", times, columns)
    return comparison | compare_columns("Seven units, beta held at 0", "time", times, at_zero)


def units_weibull(cox: js.Fit, folder: Path) -> Comparison:
    """The Weibull regression, and the same fit as proportional hazards."""
    fit = js.fit(js.aft("weibull"), cox.data)
    natural, as_hazards = js.natural_parameters(fit), js.as_ph(fit)
    ax = js.plots.cumulative_hazard({"Cox": js.baseline(cox), "Weibull": js.baseline(fit)}, band=False)
    ax.set_title("Seven units, baselines at x = 0")
    save_figure(ax, "units_baselines", folder)
    rows = {
        "intercept": (fit.params["intercept"], "7.586359"),
        "intercept, se": (fit.se["intercept"], "0.548229"),
        "x": (fit.params["beta"], "-0.468235"),
        "x, se": (fit.se["beta"], "0.084283"),
        "log-likelihood": (fit.loglik, "-17.450418"),
        "shape": (natural.value["shape"], "2.05563"),
        "shape, se": (natural.se["shape"], "0.872169"),
        "shape, lower": (natural.lower["shape"], "0.894943"),
        "shape, upper": (natural.upper["shape"], "4.72167"),
        "-shape * beta": (as_hazards.params["beta"], "0.9625"),
        "-shape * beta, se": (as_hazards.se["beta"], "0.4778"),
    }
    notes = [f"-shape * beta is the log hazard ratio, which Cox's model puts at {cox.params['beta'][0]:.3f}."]
    return compare("Seven units, Weibull", rows, notes=notes)


def batches(folder: Path) -> Comparison:
    """Whether the second batch of batteries lasts longer than the first."""
    cells = js.datasets.batteries()
    data = js.survival_data(cells["cycles"], cells["failed"], cells["batch"] - 1, names=["batch 2"])
    breslow, efron = js.fit(js.cox(ties="breslow"), data), js.fit(js.cox(ties="efron"), data)
    null = js.fit(breslow.model, data, fixed={"beta": 0})
    ax = js.plots.survival(js.kaplan_meier(data, [f"Batch {batch:.0f}" for batch in cells["batch"]]))
    ax.set(xlabel="Cycles", title="Sodium-sulphur batteries: Kaplan-Meier with 95% bands")
    save_figure(ax, "batteries_survival", folder)
    rows = {
        "beta, Breslow ties": (breslow.params["beta"], "-0.088753"),
        "se, Breslow ties": (breslow.se["beta"], "0.403440"),
        "log-likelihood": (breslow.loglik, "-81.238135"),
        "log-likelihood at 0": (null.loglik, "-81.262240"),
        "beta, Efron ties": (efron.params["beta"], "-0.091549"),
        "se, Efron ties": (efron.se["beta"], "0.403409"),
        "log-rank chi-square": (js.logrank(data, cells["batch"]).statistic, "0.048552"),
    }
    return compare("Batteries, batch 2 against batch 1", rows)


def main(folder: Path = FIGURES) -> Comparison:
    """Print the tables, draw the figures, and return every number with its reference."""
    units = js.datasets.seven_units()
    data = js.survival_data(units["time"], units["failed"], units["x"], names=["x"])
    fit, null = js.fit(js.cox(), data), js.fit(js.cox(), data, fixed={"beta": 0})
    return (
        units_cox(fit, null, folder)
        | units_baselines(fit, null)
        | units_weibull(fit, folder)
        | batches(folder)
    )


if __name__ == "__main__":
    main()
