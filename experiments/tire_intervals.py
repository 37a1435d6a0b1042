"""The real coverage of Wald, profile and Firth intervals in the tire study's true model."""

from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js
from experiments import tire_study, tires
from experiments.reporting import FIGURES, save_figure, show

COLUMNS = np.flatnonzero(tire_study.BETA)
NAMES, TRUTH = np.array(tires.NAMES)[COLUMNS], tire_study.BETA[COLUMNS]


def replicate(key: jax.Array) -> dict[str, Any]:
    """Three kinds of interval from the same data set."""
    data = tire_study.simulate(key)
    data = data.replace(x=data.x[:, COLUMNS])
    plain, firth = js.fit(js.cox(), data), js.fit(js.firth(js.cox()), data)
    intervals = {
        "Wald": js.delta_method(plain, lambda params: params),
        "Profile": js.profile_interval(plain),
        "Firth, profile": js.profile_interval(firth),
    }
    limits = {
        name: (found.value["beta"], found.lower["beta"], found.upper["beta"])
        for name, found in intervals.items()
    }
    return {"limits": limits, "plain status": plain.status, "Firth status": firth.status}


def coverage_table(results: dict[str, Any]) -> js.Table:
    rows = []
    for method in ("Wald", "Profile", "Firth, profile"):
        estimate, lower, upper = results["limits"][method]
        # A profile interval is still an interval when the estimate is infinite. A Wald interval is not.
        valid = results["plain status"] == js.Status.CONVERGED if method == "Wald" else None
        coverage = js.performance(estimate, None, TRUTH, lower=lower, upper=upper, valid=valid).coverage
        ratio = np.nanmedian(estimate / TRUTH[None], axis=0)
        rows += zip([method] * NAMES.size, NAMES, *coverage, ratio, strict=True)
    headings = ("interval", "covariate", "coverage", "mcse", "intervals", "median estimate / truth")
    return js.Table(
        dict(zip(headings, zip(*rows, strict=True), strict=True)), title="Real coverage of 95% intervals"
    )


def main(folder: Path = FIGURES, replicates: int = 2000) -> js.Table:
    study = js.run_study(replicate, replicates=replicates, seed=tire_study.SEED)
    show(study)
    show(table := coverage_table(study.results))
    figure, axes = plt.subplots(1, 3, figsize=(13, 4.5), sharey=True, layout="constrained")
    for ax, method in zip(axes, ("Wald", "Profile", "Firth, profile"), strict=True):
        estimate, lower, upper = (part[:1000, 2] for part in study.results["limits"][method])
        if method == "Wald":
            estimate = np.where(study.results["plain status"][:1000] == 0, estimate, np.nan)
        js.plots.zip_plot(estimate, None, TRUTH[2], lower=lower, upper=upper, ax=ax)
        ax.set(xlabel=f"{method}: coefficient of {NAMES[2]}", xlim=(-160, 60))
    save_figure(figure, "tire_intervals", folder)
    return table


if __name__ == "__main__":
    main()
