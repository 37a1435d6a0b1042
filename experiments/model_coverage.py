"""Does every model converge from its default start, and do its 95% intervals cover 95% of the time?"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

import jaxsurv as js
from experiments.reporting import show

BETA = [0.5, -0.3]
LOG_TIME = {"intercept": 0.5, "beta": BETA, "log_scale": -0.4}
HAZARD = {"intercept": -0.7, "beta": BETA, "log_shape": 0.4}
RATES = [-1.0, -0.3, 0.0]
KNOTS = [0.1, 1.0, 3.0]


class Design(NamedTuple):
    """A model, a well-identified truth, and whatever else `js.simulate` needs for it."""

    model: js.Model
    truth: dict[str, Any]
    baseline: js.Distribution | None = None
    is_clustered: bool = False


WEIBULL = js.distribution("weibull", shape=1.5, scale=1.5)
DESIGNS = {
    "cox": Design(js.cox(), {"beta": BETA}, WEIBULL),
    "cox, breslow": Design(js.cox("breslow"), {"beta": BETA}, WEIBULL),
    "exponential": Design(js.aft("exponential"), {"intercept": 0.5, "beta": BETA}),
    "weibull": Design(js.aft("weibull"), LOG_TIME),
    "lognormal": Design(js.aft("lognormal"), LOG_TIME),
    "loglogistic": Design(js.aft("loglogistic"), LOG_TIME),
    "frechet": Design(js.aft("frechet"), LOG_TIME),
    "gamma": Design(js.aft("gamma"), {"intercept": -0.3, "beta": BETA, "log_shape": 0.7}),
    "gengamma": Design(js.aft("gengamma"), LOG_TIME | {"q": 0.4}),
    "gompertz": Design(js.ph("gompertz"), {"intercept": -1.0, "beta": BETA, "shape": 0.5}),
    "weibull ph": Design(js.ph("weibull"), HAZARD),
    "ancillary": Design(
        js.aft("weibull", ancillary={"log_scale": [1]}), LOG_TIME | {"beta_log_scale": [0.3]}
    ),
    "piecewise": Design(js.piecewise([0.5, 1.2]), {"log_rate": RATES, "beta": BETA}),
    "piecewise, varying": Design(
        js.piecewise([0.5, 1.2], varying=True), {"log_rate": RATES, "beta": [BETA, [0.2, 0.0], [0.0, 0.3]]}
    ),
    "spline hazard": Design(
        js.spline_hazard([0.3, 2.0]), {"intercept": -0.3, "beta": BETA, "root_weight": [0.5, 1.5, 1.5]}
    ),
    "royston-parmar": Design(
        js.royston_parmar(KNOTS), {"intercept": -0.5, "beta": BETA, "gamma": [1.5, 0.03]}
    ),
    "cure": Design(
        js.cure(js.aft("weibull"), columns=[1]),
        LOG_TIME | {"intercept": -0.5, "cure_intercept": -0.8, "cure_beta": [0.5]},
    ),
    "frailty": Design(
        js.gamma_frailty(js.ph("weibull")), HAZARD | {"log_frailty_variance": -0.5}, None, True
    ),
    "ridge": Design(js.ridge(js.aft("weibull"), 0.5), LOG_TIME),
    "firth": Design(js.firth(js.cox()), {"beta": BETA}, WEIBULL),
}


def simulate(design: Design, key: jax.Array, n: int, **options: Any) -> js.SurvivalData:
    """One data set with a normal and a binary covariate, about a third of it censored."""
    x_key, key = jax.random.split(key)
    x = jax.numpy.column_stack([jax.random.normal(x_key, (n,)), np.arange(n) % 2])
    cluster = np.arange(n) // 5 if design.is_clustered else None
    censoring = js.censoring.uniform(0.5, 5.0)
    return js.simulate(
        key, design.model, design.truth, x, censoring, baseline=design.baseline, cluster=cluster, **options
    )


def run(design: Design, replicates: int, n: int = 500) -> tuple[float, Any]:
    """The share of fits that converge, and each flat parameter's coverage among those."""

    def replicate(key: jax.Array) -> dict[str, jax.Array]:
        fit = js.fit(design.model, simulate(design, key, n))
        return {
            "estimate": ravel_pytree(fit.params)[0],
            "se": ravel_pytree(fit.se)[0],
            "converged": fit.converged,
        }

    found = js.run_study(replicate, replicates=replicates, seed=3).results
    truth = ravel_pytree({name: np.array(value) for name, value in design.truth.items()})[0]
    return found["converged"].mean(), js.performance(
        found["estimate"], found["se"], truth, valid=found["converged"]
    ).coverage


def main(replicates: int = 1000) -> None:
    converged, coverages = zip(*(run(design, replicates) for design in DESIGNS.values()), strict=True)
    columns = {
        "model": list(DESIGNS),
        "converged": converged,
        "parameters": [coverage.value.size for coverage in coverages],
        "lowest coverage": [coverage.value.min() for coverage in coverages],
        "highest coverage": [coverage.value.max() for coverage in coverages],
    }
    every, mcse = (
        np.concatenate([coverage.value for coverage in coverages]),
        np.sqrt(0.95 * 0.05 / replicates),
    )
    beyond = [int(np.sum(abs(every - 0.95) > errors * mcse)) for errors in (2, 3)]
    note = (
        f"Monte Carlo SE {mcse:.4f}. Of {every.size} coverages, {beyond[0]} are over 2 of those from 0.95 "
        f"(chance gives {0.0455 * every.size:.1f}) and {beyond[1]} over 3."
    )
    show(js.Table(columns, title=f"{replicates:,} data sets of n = 500 for each model", notes=[note]))


if __name__ == "__main__":
    main()
