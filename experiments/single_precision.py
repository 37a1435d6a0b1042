"""How far do float32 fits lie from float64 fits of the same data?"""

import jax
import numpy as np

import jaxsurv as js
from experiments.reporting import show

FAMILIES = ("weibull", "lognormal", "loglogistic", "frechet", "gamma", "gengamma")
MODELS = {"cox": js.cox(), **{name: js.aft(name) for name in FAMILIES}, "gompertz": js.ph("gompertz")}


def compare(model: js.Model, replicates: int, n: int) -> tuple[float, float, float]:
    """The share that converge in float32, and the largest errors in beta and its SE, over the SE."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(replicates, n, 5)).astype(np.float32)
    life, end = (
        rng.weibull(1.5, (replicates, n)) * np.exp(0.3 * x.sum(axis=2)),
        rng.exponential(2.5, (replicates, n)),
    )
    arrays = np.minimum(life, end).astype(np.float32), life < end, x
    double = jax.device_get(js.fit_many(model, js.survival_data(*arrays)))
    with jax.enable_x64(False):
        single = jax.device_get(js.fit_many(model, js.survival_data(*arrays)))
    assert single.params["beta"].dtype == np.float32
    errors = (
        abs(a["beta"] - b["beta"]) / double.se["beta"]
        for a, b in [(single.params, double.params), (single.se, double.se)]
    )
    return single.converged.mean(), *(error[single.converged & double.converged].max() for error in errors)


def main() -> None:
    cases = [(name, 512, 200) for name in MODELS] + [
        (name, 8, 100_000) for name in ("cox", "weibull", "lognormal")
    ]
    found = [compare(MODELS[name], replicates, n) for name, replicates, n in cases]
    headings = ("model", "data sets", "n", "converged", "error in beta / SE", "error in SE / SE")
    columns = dict(zip(headings, (*zip(*cases, strict=True), *zip(*found, strict=True)), strict=True))
    show(js.Table(columns, title="float32 against float64, p = 5: the largest errors"))


if __name__ == "__main__":
    main()
