"""Can I trust this fit?"""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from jaxsurv.core.estimate import normal_cutoff
from jaxsurv.core.fit import Fit
from jaxsurv.core.parameters import flatten_host
from jaxsurv.core.table import Table, Tabular
from jaxsurv.inference.sandwich import robust_se
from jaxsurv.montecarlo.censoring import Censoring
from jaxsurv.montecarlo.measures import Performance, performance
from jaxsurv.montecarlo.redraw import redraw
from jaxsurv.montecarlo.refitting import check_refittable, failures_in_words, refit
from jaxsurv.montecarlo.results import Study
from jaxsurv.montecarlo.study import run_study


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FitCheck(Tabular):
    """The outcome of `check_fit`.

    Attributes:
        fit: The fit that was checked. Its estimates are the truth of the simulation.
        performance: Over the refits that converged, in the structure of `fit.params`.
        study: Each refit's "params", "se" and "status".
        level: The intervals' nominal coverage.
    """

    fit: Fit
    performance: Performance
    study: Study
    level: float

    def table(self) -> Table:
        """For each parameter, its bias, its real and reported errors, and its intervals' real coverage."""
        found, free = self.performance, flatten_host(self.fit.free).astype(bool)
        trees = {
            "estimate": self.fit.params,
            "bias": found.bias.value,
            "bias mcse": found.bias.mcse,
            "empirical se": found.empirical_se.value,
            "model se": found.model_se.value,
            "coverage": found.coverage.value,
            "coverage mcse": found.coverage.mcse,
        }
        names = np.array(self.fit.names, str)[free]
        columns = {"parameter": names} | {name: flatten_host(tree)[free] for name, tree in trees.items()}
        status, used = self.study.results["status"], flatten_host(found.coverage.replicates)[free]
        margin = 3 * np.sqrt(self.level * (1 - self.level) / np.maximum(used, 1))
        shortfall, nominal = self.level - columns["coverage"], f"{100 * self.level:g}%"
        findings = {
            f"{nominal} intervals cover too seldom": shortfall > margin,
            f"{nominal} intervals cover too often": shortfall < -margin,
            "The bias exceeds a quarter of the standard error": abs(columns["bias"])
            - 2 * columns["bias mcse"]
            > columns["empirical se"] / 4,
        }
        notes = [
            f"{finding} for: {', '.join(names[where])}." for finding, where in findings.items() if where.any()
        ]
        if not notes and used.size and used.min() > 1:
            notes = [f"No large bias shows, and coverage is within three Monte Carlo errors of {nominal}."]
        return Table(
            columns,
            title=f"{self.fit.model.name}: {status.size:,} data sets simulated from the fit",
            notes=[
                failures_in_words(status),
                *notes,
                "This assumes that the model is right; it does not test that.",
            ],
        )

    def _can_tabulate(self) -> bool:
        return True


def check_fit(
    fit: Fit,
    *,
    replicates: int = 2000,
    seed: int = 0,
    level: float = 0.95,
    censoring: Censoring = None,
    robust: bool = False,
    **options: Any,
) -> FitCheck:
    """Simulate from a fit at its own covariates and censoring, refit, and report bias and real coverage.

    A censored row keeps its censoring time, and a failed row's is drawn from the later censorings. Each
    start-stop row is drawn on its own, given its entry. A whole weight counts that many units.

    Args:
        censoring: As in `simulate`, in place of the data's own. Interval data need it.
        robust: Judge intervals made from `robust_se`.
        **options: Passed to `run_study`.

    >>> fit = js.fit(js.aft("exponential"), js.survival_data(js.datasets.machines()["days"]))
    >>> print(f"{js.check_fit(fit).performance.model_se.value['intercept']:.4f}")  # 1 / sqrt(12)
    0.2887
    """
    check_refittable(fit, "Checking a fit")
    normal_cutoff(level)
    draw = redraw(fit, censoring)

    def replicate(key: Array) -> dict[str, Any]:
        again = refit(fit, draw(key))
        return {
            "params": again.params,
            "se": robust_se(again) if robust else again.se,
            "status": again.status,
        }

    study = run_study(replicate, replicates=replicates, seed=seed, **options)
    results = study.results
    found = performance(
        results["params"], results["se"], fit.params, valid=results["status"] == 0, level=level
    )
    return FitCheck(fit, found, study, level)
