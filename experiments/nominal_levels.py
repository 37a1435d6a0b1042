"""Does the log-rank test reject 5% of true nulls, and does a 95% profile interval cover 95% of the time?

Each replicate has two groups of 100 Weibull lifetimes, about a third of them censored.
Run `python -m experiments.nominal_levels`.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxsurv as js

GROUP = np.repeat([0, 1], 100)
LOG_HAZARD_RATIO = 0.7


def draw(key: jax.Array, log_hazard_ratio: float) -> js.SurvivalData:
    """Lifetimes with H(t) = t**1.5 * exp(log_hazard_ratio * group), censored uniformly on (0, 2.5)."""
    life_key, censoring_key = jax.random.split(key)
    life = (jax.random.exponential(life_key, GROUP.shape) / np.exp(log_hazard_ratio * GROUP)) ** (1 / 1.5)
    censoring = jax.random.uniform(censoring_key, GROUP.shape, maxval=2.5)
    return js.survival_data(jnp.minimum(life, censoring), life <= censoring, GROUP, names=["group"])


def replicate(key: jax.Array) -> dict[str, jax.Array]:
    """Whether the test rejects a true null, and whether the interval covers. A failed fit does not cover."""
    test = js.logrank(draw(key, 0.0), GROUP)
    interval = js.profile_interval(js.fit(js.cox(), draw(key, LOG_HAZARD_RATIO)), "group")
    return {
        "log-rank size": test.p_value < 0.05,
        "profile coverage": (interval.lower < LOG_HAZARD_RATIO) & (interval.upper > LOG_HAZARD_RATIO),
    }


def main(replicates: int = 10_000) -> dict[str, tuple[float, float]]:
    """Print and return each share with its Monte Carlo standard error."""
    keys = jax.random.split(jax.random.key(1), replicates)
    # This is `vmap`, a chunk at a time, so that the work stays in the cache.
    outcomes = jax.lax.map(replicate, keys, batch_size=100)
    nominal = {"log-rank size": 0.05, "profile coverage": 0.95}
    shares = np.array([np.mean(np.asarray(outcomes[name])) for name in nominal])
    errors = np.sqrt(shares * (1 - shares) / replicates)
    columns = {"quantity": list(nominal), "nominal": list(nominal.values()), "found": shares, "mcse": errors}
    print(js.Table(columns, title=f"{replicates:,} data sets of {GROUP.size} rows"))
    return {
        name: (float(share), float(error)) for name, share, error in zip(nominal, shares, errors, strict=True)
    }


if __name__ == "__main__":
    main()
