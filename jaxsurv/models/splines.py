"""Smooth baselines: a B-spline hazard, and Royston and Parmar's spline on log time."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxsurv.core.data import SurvivalData, case_weights
from jaxsurv.core.distribution import Distribution, with_hazard_ratio
from jaxsurv.core.estimate import check_choice
from jaxsurv.core.model import Model, Params
from jaxsurv.core.parameters import beta_columns
from jaxsurv.distributions.family import add_to_intercept
from jaxsurv.distributions.loglogistic import LOGISTIC
from jaxsurv.distributions.lognormal import NORMAL
from jaxsurv.distributions.weibull import SMALLEST_EXTREME
from jaxsurv.models.likelihood import ACCEPTS, lifetime_model
from jaxsurv.models.recipes import builder
from jaxsurv.models.standardise import Coefficients, standardised
from jaxsurv.models.starts import as_right_censored, rough_weibull
from jaxsurv.nonparametric.pieces import as_cuts
from jaxsurv.numerics.derivatives import slope_of
from jaxsurv.numerics.logspace import log_or_minus_inf
from jaxsurv.numerics.quadrature import gauss_legendre

_MAIN = Coefficients("beta", None, add_to_intercept)
_LINKS = {
    "hazard": (SMALLEST_EXTREME, "hazard ratio"),
    "odds": (LOGISTIC, "odds ratio"),
    "normal": (NORMAL, None),
}


def spline_knots(data: SurvivalData, interior: int = 1) -> tuple[float, ...]:
    """Knots at the first and last failure and at `interior` evenly spaced quantiles of log failure time.

    >>> np.round(js.spline_knots(js.survival_data([1.0, 2.0, 8.0, 9.0])), 6).tolist()
    [1.0, 4.0, 9.0]
    """
    data = as_right_censored(data)
    times = np.asarray(data.time)[np.asarray(data.event & (case_weights(data) > 0) & (data.time > 0))]
    if interior < 0 or times.size == 0:
        raise ValueError("Knots need some failures, and 0 or more interior knots.")
    knots = np.exp(np.quantile(np.log(times), np.linspace(0, 1, interior + 2)))
    if np.any(np.diff(knots) <= 0):
        raise ValueError(
            f"The failure times are too few or too tied for {interior} interior knots. Ask for fewer."
        )
    return tuple(knots.tolist())


def spline_hazard(knots: Sequence[float]) -> Model:
    """Proportional hazards with a cubic B-spline baseline (Rosenberg's model).

    h(t | x) = exp(intercept + x @ beta + offset) * sum(w[k]**2 * B[k](t)), constant outside the outer knots.
    The w average 1, and the parameter `root_weight` holds all but the last. As squares, weights can reach 0
    at a regular maximum, which sparse tails often call for. `natural_parameters` gives the B-spline
    coefficients.

    Args:
        knots: Increasing times, the two outer ones included. See `spline_knots`.
    """
    return _spline_hazard(knots=_as_knots(knots, may_be_zero=True))


def royston_parmar(knots: Sequence[float], *, scale: str = "hazard") -> Model:
    """Royston and Parmar's model: g(S(t | x)) = intercept + gamma @ v(log t) + x @ beta + offset.

    v is the natural cubic spline basis: log t, and then one truncated-power function for each interior knot.
    Positive beta shortens life. The likelihood keeps the spline rising at the failures, but not between them.

    Args:
        knots: Increasing times (not log times), the two outer ones included. See `spline_knots`.
        scale: "hazard" for g = log H, "odds" for the log odds of failure, or "normal" for the probit. With no
            interior knot these are the Weibull, log-logistic and lognormal.
    """
    check_choice("scale", scale, _LINKS)
    return _royston_parmar(knots=_as_knots(knots, may_be_zero=False), scale=scale)


def _as_knots(knots: Sequence[float], may_be_zero: bool) -> tuple[float, ...]:
    checked = as_cuts(knots, name="knots", may_be_zero=may_be_zero)
    if len(checked) < 2:
        raise ValueError("knots must include the two outer ones.")
    return checked


def _spline_model(
    distribution: Callable[..., Distribution], init: Callable[..., Params], **fields: Any
) -> Model:
    return lifetime_model(
        distribution,
        lambda data: init(data) | _MAIN.zeros(data),
        accepts=ACCEPTS,
        columns=beta_columns,
        linear_predictor=_MAIN.predictor,
        workspace=lambda data, hint: standardised(data, [_MAIN]),
        **fields,
    )


def _bernstein(u: Any, xp: Any) -> Any:
    return xp.stack([(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3], axis=-1)


def _segment_cubics(knots: tuple[float, ...]) -> np.ndarray:
    """(segments * 4, k) The B-splines in Bernstein's basis, with a constant segment at each end."""
    from scipy.interpolate import BSpline

    edges, u = np.array(knots), np.linspace(0.2, 0.8, 4)
    basis = BSpline(np.pad(edges, 3, mode="edge"), np.eye(len(knots) + 2), 3)
    inner = np.linalg.solve(_bernstein(u, np), basis(edges[:-1, None] + np.diff(edges)[:, None] * u))
    inner = np.where(inner > 1e-12, inner, 0)
    return np.concatenate([np.tile(inner[0, 0], (4, 1)), *inner, np.tile(inner[-1, -1], (4, 1))])


@builder("spline_hazard")
def _spline_hazard(knots: tuple[float, ...]) -> Model:
    cubics, count = _segment_cubics(knots), len(knots) + 2
    starts, ends = np.array([-np.inf, *knots]), np.array([*knots, np.inf])
    origins, widths = np.array([knots[0], *knots]), np.array([np.inf, *np.diff(knots), np.inf])

    def per_segment(values: np.ndarray, like: Array) -> Array:
        return jnp.broadcast_to(jnp.asarray(values, like.dtype), (*like.shape[:-1], len(values)))

    def basis(t: Array, weight: Array) -> Array:
        """The B-splines, summed over segments at one time in each, with a weight for each."""
        local = _bernstein((t - per_segment(origins, t)) / per_segment(widths, t), jnp) * weight[..., None]
        return local.reshape(*local.shape[:-2], -1) @ jnp.asarray(cubics, t.dtype)

    def inside(t: Array) -> Array:
        return jnp.clip(t[..., None], per_segment(starts, t[..., None]), per_segment(ends, t[..., None]))

    def weights(params: Params) -> Array:
        roots = jnp.asarray(params["root_weight"])
        return jnp.append(roots, count - roots.sum()) ** 2

    def distribution(params: Params, x: Array, offset: Array) -> Distribution:
        def between(start: Array, end: Array) -> Array:
            a, b = map(inside, jnp.broadcast_arrays(start, end))
            return sum(
                basis(a + float(node) * (b - a), (b - a) / 2) for node in gauss_legendre(2)[0]
            ) @ weights(params)

        def log_rate(t: Array) -> Array:
            column = t[..., None]
            is_own = (column > per_segment(starts, column)) & (column <= per_segment(ends, column))
            return log_or_minus_inf(basis(inside(t), is_own) @ weights(params))

        base = Distribution(
            lambda t: log_or_minus_inf(between(jnp.zeros_like(t), t)),
            log_rate=log_rate,
            between=between,
            knots=knots,
        )
        return with_hazard_ratio(base, params["intercept"] + _MAIN.predictor(params, x) + offset)

    def init(data: SurvivalData) -> Params:
        location, _ = rough_weibull(data, "hazard ratio", is_exponential=True)
        return {"intercept": -location, "root_weight": jnp.ones(count - 1, location.dtype)}

    return _spline_model(
        distribution,
        init,
        name=f"B-spline hazard, {len(knots)} knots",
        faults=None,
        effect="hazard ratio",
        natural=lambda params: {"coefficient": (jnp.exp(params["intercept"]) * weights(params), False)},
    )


@builder("royston_parmar")
def _royston_parmar(knots: tuple[float, ...], scale: str) -> Model:
    first, *interior, last = np.log(knots).tolist()
    link, effect = _LINKS[scale]

    def basis(log_t: Array) -> Array:
        # Past the last knot the cubes cancel to a line, which is written out to keep its digits.
        within, beyond = jnp.where(log_t < last, log_t, last), jnp.where(log_t < last, 0, log_t - last)

        def cube(knot: float) -> Array:
            return jnp.where(within > knot, within - knot, 0) ** 3 + 3 * (last - knot) ** 2 * beyond

        return jnp.stack(
            [log_t, *(cube(k) - (last - k) / (last - first) * cube(first) for k in interior)], axis=-1
        )

    def distribution(params: Params, x: Array, offset: Array) -> Distribution:
        gamma, level = jnp.asarray(params["gamma"]), params["intercept"] + _MAIN.predictor(params, x) + offset

        def log_rate(t: Array) -> Array:
            values, slopes = slope_of(basis, jnp.log(t))
            return (
                link.log_rate(level + values @ gamma)
                + log_or_minus_inf(jnp.maximum(slopes @ gamma, 0))
                - jnp.log(t)
            )

        return Distribution(
            lambda t: link.log_cumulative(level + basis(jnp.log(t)) @ gamma), log_rate=log_rate, knots=knots
        )

    def init(data: SurvivalData) -> Params:
        location, spread = rough_weibull(data, "hazard ratio")
        return {
            "intercept": -location / spread,
            "gamma": jnp.zeros(len(knots) - 1, spread.dtype).at[0].set(1 / spread),
        }

    return _spline_model(
        distribution, init, name=f"Royston-Parmar, {scale} scale, {len(knots)} knots", effect=effect
    )
