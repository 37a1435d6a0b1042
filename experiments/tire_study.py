"""How often does backward elimination find the true model of the tires?

The design is J. Totland's (TMA4275, 2022). The covariates stay, lifetimes have the hazard
4e10 * t**14 * exp(x @ beta) with the last model's beta, and censoring is exponential with mean 1.2. With 11
failures for seven covariates, many fits have no finite estimate. Each such step is recorded, and elimination
goes on by the rule in `js.backward_select`.
"""

from pathlib import Path
from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np

import jaxsurv as js
from experiments import tires
from experiments.reporting import FIGURES, save_figure, show

X = np.asarray(tires.tire_data().x)
BETA = np.array([0, -10.0722, -7.3310, 0, -28.6773, 0, 19.1910])
SHAPE, SCALE = 15, (15 / 4e10) ** (1 / 15)
SEED = 2022
# From 4,000 replicates over R's coxph: all of them with warnings ignored, and the 1,806 without a warning.
R_SHARES = [0.142, 0.511, 0.521, 0.122, 0.830, 0.131, 0.681]
R_CLEAN_SHARES = [0.086, 0.594, 0.673, 0.084, 0.905, 0.084, 0.802]
TIMES, SHOWN_TIRES = np.linspace(0.9, 1.25, 71), [0, 16, 33]


def simulate(key: jax.Array) -> js.SurvivalData:
    baseline = js.distribution("weibull", shape=SHAPE, scale=SCALE)
    return js.simulate(
        key, js.cox(), {"beta": BETA}, X, js.censoring.exponential(mean=1.2), baseline=baseline
    )


def eliminate(key: jax.Array) -> dict[str, Any]:
    data = simulate(key)
    selection = js.backward_select(js.cox(), data)
    return {
        "kept": selection.kept,
        "status": selection.status,
        "fits": selection.steps,
        "events": data.event.sum(),
    }


def fitted_hazards(key: jax.Array) -> jax.Array:
    """The last model's cumulative hazard at x = 0 and for a few tires; NaN if its fit failed."""
    fit = js.backward_select(js.cox(), simulate(key)).fit
    hazards = js.predict(fit, np.vstack([0 * X[0], X[SHOWN_TIRES]])).cumulative_hazard(TIMES).value
    return jax.numpy.where(fit.converged, hazards, np.nan)


def shares_table(kept: np.ndarray, in_r: list[float], title: str, note: str) -> js.Table:
    share = kept.mean(axis=0)
    columns = {"covariate": tires.NAMES, "true beta": BETA, "share kept": share}
    columns |= {"mcse": np.sqrt(share * (1 - share) / len(kept)), "in R": in_r}
    exact = f"Exactly the true covariates are kept in {np.all(kept == (BETA != 0), axis=1).mean():.1%}."
    return js.Table(columns, title=title, notes=[exact, note])


def draw(results: dict[str, np.ndarray], folder: Path) -> None:
    kept = {
        "All": results["kept"],
        "No fit failed": results["kept"][results["status"] == 0],
    }
    save_figure(js.plots.selection_shares(kept, tires.NAMES, truth=BETA), "tire_study_shares", folder)

    # The same seed gives the same data sets, so these are the study's first replicates.
    hazards = js.run_study(fitted_hazards, replicates=min(1000, len(results["kept"])), seed=SEED).results
    risks = np.append(1, np.exp(X[SHOWN_TIRES] @ BETA))
    titles = ["Baseline, x = 0", *(f"Tire {tire + 1}" for tire in SHOWN_TIRES)]
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    for row, ax in enumerate(axes.flat):
        js.plots.fan(TIMES, hazards[:, row], risks[row] * (TIMES / SCALE) ** SHAPE, log=True, ax=ax)
        ax.set(title=titles[row], ylabel="Cumulative hazard")
    axes[0, 0].set(ylim=(1e-10, 1e30))
    save_figure(figure, "tire_study_hazards", folder)


def run(replicates: int) -> js.Study:
    """Run the study, and print its tables."""
    study = js.run_study(eliminate, replicates=replicates, seed=SEED)
    kept, is_clean = study.results["kept"], study.results["status"] == js.Status.CONVERGED
    events, fits = study.results["events"].mean(), study.results["fits"].mean()
    print(f"A replicate has {events:.1f} events and {fits:.1f} fits on average. Its first failure counts.")
    show(study)
    note = "R's differ, since the p-values of a fit with no maximum depend on where its solver gives up."
    show(shares_table(kept, R_SHARES, f"All {replicates:,} replicates", note))
    note = "R's are from 1,806 replicates without a warning, so their mcse is up to 0.012."
    show(shares_table(kept[is_clean], R_CLEAN_SHARES, f"The {is_clean.sum():,} in which no fit failed", note))
    return study


def main(folder: Path = FIGURES, replicates: int = 10_000) -> None:
    draw(run(replicates).results, folder)


if __name__ == "__main__":
    main()
