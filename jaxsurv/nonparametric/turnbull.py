"""Turnbull's estimate: the nonparametric maximum likelihood for interval-censored data."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.compiling import compiled
from jaxsurv.core.data import SurvivalData, case_weights, fill_absent
from jaxsurv.core.status import FitWarning
from jaxsurv.core.tracing import is_traced
from jaxsurv.nonparametric.counts import ratio, validity
from jaxsurv.nonparametric.kaplan_meier import StepCurve, curves_by_group
from jaxsurv.nonparametric.steps import Steps
from jaxsurv.numerics.isotonic import isotonic
from jaxsurv.numerics.scans import following, previous, running_sum

_MAX_ITERATIONS = 5000


def turnbull(data: SurvivalData, groups: Any = None) -> Any:
    """The nonparametric survival curve for any mixture of censoring, with delayed entry and weights.

    The data fix how much mass lies in each innermost interval but not where, and this curve drops at the
    interval's right end. For right-censored data it is Kaplan-Meier's. Its errors and limits are NaN, since the
    estimate is not asymptotically normal. If the iterations do not converge, the curve is NaN.

    >>> curve = js.turnbull(js.interval_data([0, 1, 2], [2, 3, np.inf]))
    >>> print(f"{curve.survival(2.0).value:.4f}")
    0.5000
    """

    def estimate(data: SurvivalData) -> StepCurve:
        events, steps = _estimate(data)
        if not is_traced(events) and jnp.isnan(events).any():
            warnings.warn(
                f"Turnbull's estimate did not converge in {_MAX_ITERATIONS} iterations.",
                FitWarning,
                stacklevel=4,
            )
        return StepCurve(steps.time, events, jnp.zeros_like(events), data, steps, steps, 0.95, "log")

    return curves_by_group(estimate, "Turnbull's estimate", data, groups, {"upper", "entry", "weights"})


@compiled()
def _estimate(data: SurvivalData) -> tuple[Array, Steps]:
    data = fill_absent(data)
    weights = case_weights(data) / jnp.sum(case_weights(data))
    upper = jnp.where(data.event, data.time, jnp.inf) if data.upper is None else data.upper
    entry = jnp.full_like(upper, -jnp.inf) if data.entry is None else data.entry
    lower = jnp.maximum(data.time, entry)

    def first_allowed(points: Array) -> Array:
        return jnp.where(
            data.event,
            jnp.searchsorted(points, lower, side="left"),
            jnp.searchsorted(points, lower, side="right"),
        )

    # Mass can lie only at the first right end, or entry time, after some left end.
    ends = jnp.sort(jnp.concatenate([upper, entry, jnp.full(1, jnp.inf, upper.dtype)]))
    is_innermost = jnp.zeros(ends.shape, bool).at[first_allowed(ends)].set(True)
    support = ends[jnp.argsort(~is_innermost, stable=True)[: upper.size]]
    count = jnp.sum(is_innermost)
    is_used = jnp.arange(upper.size) < count
    support = jnp.where(is_used, support, jnp.inf)
    ranges = [
        jnp.minimum(index, count)
        for index in (
            first_allowed(support),
            *(jnp.searchsorted(support, t, side="right") for t in (upper, entry)),
        )
    ]
    mass = _maximise(weights, *ranges, is_used) * validity(data)

    last = jnp.max(jnp.where(upper < jnp.inf, upper, lower))
    mass_beyond = following(running_sum(mass, reverse=True), 0)
    is_finite = support < jnp.inf
    hazard = running_sum(jnp.where(is_finite, jnp.log1p(ratio(mass, mass_beyond)), 0 * mass))
    origin = jnp.maximum(entry.min(), 0)
    steps = Steps(
        jnp.minimum(support, last),
        hazard,
        jnp.full_like(hazard, jnp.nan),
        jnp.zeros((hazard.size, 0), hazard.dtype),
        origin,
    )
    return mass * is_finite * jnp.sum(case_weights(data)), steps


def _maximise(weights: Array, first: Array, stop: Array, entered: Array, is_used: Array) -> Array:
    """Row i fell in points first[i] to stop[i] - 1, given that it reached entered[i].

    Each iteration is a convex minorant step, which finds the points with no mass, and a self-consistency step.
    """
    size, eps = is_used.size, jnp.finfo(weights.dtype).eps

    def chances(mass: Array) -> tuple[Array, Array]:
        beyond = jnp.append(running_sum(mass, reverse=True), 0)
        return beyond[first] - beyond[stop], beyond[entered]

    def loglik(mass: Array) -> Array:
        seen, reached = chances(mass)
        return jnp.sum(weights * jnp.log(seen / reached))

    def at_edges(*pairs: tuple[Array, Array]) -> Array:
        return sum(jnp.zeros(size + 1, weights.dtype).at[index].add(value) for index, value in pairs)[:-1]  # type: ignore[index]

    def pulls(mass: Array) -> tuple[Array, Array]:
        """The gradient in each point's mass is the first less the second."""
        seen, reached = chances(mass)
        return running_sum(at_edges((first, weights / seen), (stop, -weights / seen))), running_sum(
            at_edges((entered, weights / reached))
        )

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        mass, _, count = state
        gradient, stiffness = jnp.subtract(*pulls(mass)), weights / chances(mass)[0] ** 2
        curvature = following(at_edges((first, stiffness), (stop, stiffness)), 0)
        is_free = following(is_used, False)
        target = running_sum(mass) + (gradient - following(gradient, 0)) / jnp.where(is_free, curvature, 1)
        cdf = jnp.where(is_free, jnp.clip(isotonic(target, curvature, jnp.sum(is_free)), 0, 1), 1)
        fractions = jnp.asarray([1, 0.5, 0.2, 0.05, 0], weights.dtype)
        trials = mass[None] + fractions[:, None] * (cdf - previous(cdf, 0) - mass)[None]
        gains = jax.vmap(loglik)(trials)
        mass = trials[jnp.argmax(jnp.isfinite(gains) & (gains >= gains[-1] - 4 * eps * abs(gains[-1])))]
        toward, away = pulls(mass)
        growth = jnp.where(is_used, toward / away, 0)
        violation = jnp.max(jnp.maximum(growth - 1, mass * abs(growth - 1)))
        return mass * growth / jnp.sum(mass * growth), violation, count + 1

    tolerance = eps**0.6
    start = (is_used / jnp.sum(is_used, dtype=weights.dtype), jnp.ones((), weights.dtype), jnp.int32(0))
    mass, violation, _ = lax.while_loop(
        lambda s: (s[1] > tolerance) & (s[2] < _MAX_ITERATIONS), iterate, start
    )
    return jnp.where(violation <= eps**0.4, jnp.where(mass > eps**0.75, mass, 0), jnp.nan)
