"""Tread separation in 34 tires: backward elimination in a Cox model with Efron's ties.

The data are from Krivtsov, Tananko and Davis (2002), Reliability Engineering & System Safety 78(3), in
SurPyval's copy. The analysis is J. Totland's (TMA4275, 2022). The references are from R's survival 3.5.3,
except that those of the two middle steps are as published.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js
from experiments.reporting import FIGURES, Comparison, compare, compare_columns, save_figure, show

NAMES = ("age", "wedge", "inter", "eb2b", "peel", "carbon", "wxp")
KNOWN = {
    "All seven": "2.116461 -10.368572 -11.304487 -14.051701 -36.206472 -54.846595 22.344167",
    "Less age": "-10.8974 -9.5965 -7.4374 -33.3937 -53.8581 21.6246",
    "Less eb2b": "-11.7396 -9.6917 -36.6313 -57.6327 24.3448",
    "Less carbon": "-10.0722 -7.3310 -28.6773 19.1910",
}


def tire_data() -> js.SurvivalData:
    """The tires as the analysis has them: `inter` is 1.11 in the third row, where our copy has 1.01."""
    tires = js.datasets.tires()
    tires["inter"][2] = 1.11
    x = np.column_stack([tires[name] for name in NAMES])
    return js.survival_data(tires["time"], tires["failed"], x, names=NAMES)


def coefficients(title: str, fit: js.Fit) -> Comparison:
    """One step's estimates, with the p-values that decide the next step."""
    table, is_in = js.summary(fit), np.asarray(fit.free["beta"])
    names = table["parameter"][is_in].tolist()
    p_values = ", ".join(f"{name} {p:.3f}" for name, p in zip(names, table["p"][is_in], strict=True))
    columns = {"beta": (table["estimate"][is_in], KNOWN[title])}
    return compare_columns(title, "covariate", names, columns, notes=[f"Wald p-values: {p_values}."])


def first_and_last(first: js.Fit, last: js.Fit) -> Comparison:
    """Standard errors, log-likelihoods and the size of the baseline."""
    first_se, last_se = (dict(zip(NAMES, fit.se["beta"].tolist(), strict=True)) for fit in (first, last))
    breslow = js.fit(js.cox(ties="breslow"), last.data, fixed={"age": 0, "eb2b": 0, "carbon": 0})
    end = last.data.time.max()
    first_end, last_end, breslow_end = (js.baseline(f).cumulative_hazard(end) for f in (first, last, breslow))
    rows = {
        "first, log-likelihood": (first.loglik, "-14.65606"),
        "first, se of age": (first_se["age"], "1.452148"),
        "first, se of wedge": (first_se["wedge"], "4.683574"),
        "first, final baseline H": (first_end.value, "2.50334e+43"),
        "last, log-likelihood": (last.loglik, "-18.68584"),
        "last, se of wedge": (last_se["wedge"], "4.1963"),
        "last, se of inter": (last_se["inter"], "2.7308"),
        "last, se of peel": (last_se["peel"], "10.5630"),
        "last, se of wxp": (last_se["wxp"], "7.0885"),
        "last, final baseline H": (last_end.value, "3.11402e+11"),
        "last, the same under Breslow's ties": (breslow_end.value, "7.97212e+10"),
    }
    return compare("The first and last models", rows)


def draw(models: dict[str, js.Fit], folder: Path) -> None:
    """Each tire's relative risk and the baseline. Both span many decades, since no tire is near x = 0."""
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for (left, right), (title, fit) in zip(axes, models.items(), strict=True):
        risk = np.asarray(js.predict(fit, fit.data).relative_risk().value)
        tire, failed = np.arange(1, risk.size + 1), np.asarray(fit.data.event)
        left.semilogy(tire[failed], risk[failed], "o", label="Failed")
        left.semilogy(tire[~failed], risk[~failed], "o", markerfacecolor="none", label="Censored")
        left.set(xlabel="Tire", ylabel="Relative risk, exp(x @ beta)", title=title)
        js.plots.cumulative_hazard(js.baseline(fit), band=False, log=True, ax=right)
        right.set(ylabel="Breslow baseline at x = 0", title=title)
    axes[0, 0].legend()
    save_figure(figure, "tires_risks", folder)


def main(folder: Path = FIGURES) -> Comparison:
    """Print the tables, draw the figures, and return every number with its reference."""
    show("In the third row, `inter` is changed from SurPyval's 1.01 to the 1.11 that the analysis used.")
    selection = js.backward_select(js.cox(), tire_data())
    show(selection)
    steps = [selection.step(index) for index in range(int(selection.steps))]
    comparison: Comparison = {}
    for title, fit in zip(KNOWN, steps, strict=True):
        comparison |= coefficients(title, fit)
    comparison |= first_and_last(steps[0], steps[-1])
    draw({"All seven covariates": steps[0], "The four that are kept": steps[-1]}, folder)
    save_figure(js.plots.forest(steps[-1]), "tires_forest", folder)
    return comparison


if __name__ == "__main__":
    main()
