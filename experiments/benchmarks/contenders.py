"""Each Python contender, from NumPy arrays to coefficients and standard errors on the host.

Run as a module, this is one contender's own process: for each line that it reads, it fits the data and prints
the seconds, its peak memory and its answers. contenders.R does the same for R.
"""

import os
import re
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from experiments.benchmarks.cases import Arrays

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
COMPARED = 8
Fitter = Callable[..., tuple[Any, Any]]


def jaxsurv(model: str, own_likelihood: bool = False, one_at_a_time: bool = False) -> Fitter:
    import jax.numpy as jnp

    import jaxsurv as js

    def weibull(params: dict[str, Any], data: js.SurvivalData) -> Any:
        log_time = jnp.log(data.time)
        z = (log_time - params["intercept"] - data.x @ params["beta"]) / jnp.exp(params["log_scale"])
        return jnp.sum(data.event * (z - params["log_scale"] - log_time) - jnp.exp(z))

    def exponential(data: js.SurvivalData) -> dict[str, Any]:
        intercept = jnp.log(data.time.sum() / data.event.sum())
        return {"intercept": intercept, "beta": jnp.zeros(data.x.shape[1]), "log_scale": 0.0}

    chosen = (
        js.Model(weibull, exponential) if own_likelihood else js.cox() if model == "cox" else js.aft(model)
    )

    def one(*arrays: np.ndarray) -> tuple[Any, Any]:
        fit = js.fit(chosen, js.survival_data(*arrays))
        return np.asarray(fit.params["beta"]), np.asarray(fit.se["beta"])

    def many(*arrays: np.ndarray) -> tuple[Any, Any]:
        if one_at_a_time or len(arrays[0]) == 1:
            return each(one)(*arrays)
        fits = js.fit_many(chosen, js.survival_data(*arrays))
        return np.asarray(fits.params["beta"]), np.asarray(fits.se["beta"])

    return many


def rust(model: str) -> Fitter:
    from survival import regression

    distribution = regression.SurvregDistribution(
        "extreme"
    )  # Of log time: the bare fitter transforms nothing.

    def cox(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> tuple[Any, Any]:
        fit = regression.coxph_fit_raw(time, event, x, method="efron", resid=False)
        return fit.coefficients, fit.var

    def weibull(time: np.ndarray, event: np.ndarray, design: np.ndarray) -> tuple[Any, Any]:
        fit = regression.survreg_fit_raw(regression.SurvregData(np.log(time), event, design), distribution)
        return fit.coefficients, fit.var

    def many(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> tuple[Any, Any]:
        def share(rows: slice) -> list[tuple[Any, Any]]:
            design = x[rows] if model == "cox" else np.insert(x[rows], 0, 1.0, axis=2)
            return list(
                map(cox if model == "cox" else weibull, time[rows], event[rows].astype(np.int32), design)
            )

        step = -(-len(time) // CORES)
        with ThreadPoolExecutor(CORES) as pool:
            shares = pool.map(share, [slice(i, i + step) for i in range(0, len(time), step)])
        beta, cov = (np.array(part) for part in zip(*(fit for fits in shares for fit in fits), strict=True))
        wanted = slice(None) if model == "cox" else slice(1, -1)
        return beta[:, wanted], np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[:, wanted]

    return many


def lifelines(model: str) -> Fitter:
    import lifelines
    import pandas as pd

    def one(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> tuple[Any, Any]:
        names = [f"x{j}" for j in range(x.shape[1])]
        fitter = lifelines.CoxPHFitter() if model == "cox" else lifelines.WeibullAFTFitter()
        fitter.fit(pd.DataFrame(x, columns=names).assign(time=time, event=event), "time", "event")
        beta, se = fitter.params_, fitter.standard_errors_
        return (beta[names], se[names]) if model == "cox" else (beta["lambda_"][names], se["lambda_"][names])

    return each(one)


def scikit_survival(model: str) -> Fitter:
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.util import Surv

    def one(time: np.ndarray, event: np.ndarray, x: np.ndarray) -> tuple[Any, Any]:
        beta = CoxPHSurvivalAnalysis(ties="efron").fit(x, Surv.from_arrays(event, time)).coef_
        return beta, np.full_like(beta, np.nan)  # It gives no standard errors.

    return each(one)


def each(one: Fitter) -> Fitter:
    return lambda *arrays: tuple(map(np.array, zip(*map(one, *arrays), strict=True)))


FITTERS: dict[str, Callable[[str], Fitter]] = {
    "jaxsurv": jaxsurv,
    "jaxsurv, own likelihood": lambda model: jaxsurv(model, own_likelihood=True),
    "jaxsurv, one at a time": lambda model: jaxsurv(model, one_at_a_time=True),
    "survival (Rust)": rust,
    "lifelines": lifelines,
    "scikit-survival": scikit_survival,
}


def peak_megabytes() -> float:
    """This process's highest resident memory, where the system reports it."""
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) / 1024 if found else np.nan


def read(folder: str, count: int, n: int, p: int) -> Arrays:
    time, event, x = (Path(folder) / name for name in ("time", "event", "x"))
    return (
        np.fromfile(time, float, count * n).reshape(count, n),
        np.fromfile(event, bool, count * n).reshape(count, n),
        np.fromfile(x, float, count * n * p).reshape(count, n, p),
    )


def serve(name: str, model: str, folder: str, *shape: str) -> None:
    fit, arrays = FITTERS[name](model), read(folder, *map(int, shape))
    for _ in sys.stdin:
        start = time.perf_counter()
        beta, se = fit(*arrays)
        seconds = time.perf_counter() - start
        print(seconds, peak_megabytes(), *np.hstack([beta[:COMPARED], se[:COMPARED]]).ravel(), flush=True)


if __name__ == "__main__":
    serve(*sys.argv[1:])
