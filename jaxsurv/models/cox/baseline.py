"""The Breslow and product-limit baselines."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.core.baseline import StepBaseline
from jaxsurv.core.data import SurvivalData, case_weights
from jaxsurv.models.cox.risk_sets import (
    RiskSets,
    linear_predictor,
    log_denominators,
    log_risk_parts,
    risk_sets,
    tie_shares,
)
from jaxsurv.numerics.logspace import log_exprel, log_or_minus_inf
from jaxsurv.numerics.scans import changes, following, run_totals, running_max, scaled_running_sum
from jaxsurv.numerics.search import run_bounds


def step_baseline(beta: Array, data: SurvivalData, is_efron: bool, with_product_limit: bool) -> StepBaseline:
    """The baseline at x = 0. Under Efron's ties the Breslow estimate has Efron's denominators, as in R."""
    sets = risk_sets(data)
    mean_weight, share = tie_shares(sets.event_weight, sets.tied, is_efron)
    log_weight = log_or_minus_inf(mean_weight)
    # Every row of a stratum and time reads the first of them, which is the last to be summed.
    source = run_bounds(sets.restart | changes(sets.rows.time))[0]
    source = jnp.where(sets.present, source, source[jnp.sum(sets.present) - 1])

    def accumulate(log_jump: Array) -> Array:
        scale, total = scaled_running_sum(log_jump[::-1], following(sets.restart, True)[::-1])
        return (scale + log_or_minus_inf(total))[::-1][source]

    def log_hazard(beta: Array) -> tuple[Array, tuple[Array, Array]]:
        log_denominator = log_denominators(sets, linear_predictor(sets, beta), share)
        value = accumulate(log_weight - log_denominator)
        return value, (value, log_denominator)

    if beta.size:
        gradient, (value, log_denominator) = jax.jacfwd(log_hazard, has_aux=True)(beta)
    else:
        gradient, (value, log_denominator) = sets.rows.x, log_hazard(beta)[1]
    product_limit = None
    if with_product_limit:
        log_jump = _product_limit_jumps(sets, linear_predictor(sets, beta))
        is_final = accumulate(jnp.where(log_jump == jnp.inf, 0, -jnp.inf).astype(beta.dtype)) > -jnp.inf
        product_limit = jnp.where(is_final, jnp.inf, accumulate(jnp.where(log_jump == jnp.inf, 0, log_jump)))
    strata = jnp.zeros(source.shape, jnp.int32) if sets.rows.strata is None else sets.rows.strata
    entry = jnp.zeros_like(value) if sets.rows.entry is None else sets.rows.entry
    falling = StepBaseline(
        sets.rows.time[source],
        strata[source],
        -running_max(-entry, sets.restart)[run_bounds(sets.restart)[1]][source],
        value,
        accumulate(log_weight - 2 * log_denominator),
        -gradient,
        product_limit,
    )
    return jax.tree.map(lambda field: field[::-1], falling)


def _product_limit_jumps(sets: RiskSets, predictor: Array) -> Array:
    """The log jump in -log S at the last row of each run of events, and -inf elsewhere.

    Kalbfleisch and Prentice's equation for the jump j is sum(w r / expm1(r j)) = R, summed over the tied
    events, with R the risk of the others. Its log is convex and falling in j, so Newton's method climbs to
    the root from Breslow's jump, which is below it. If nobody else is at risk, S drops to 0.
    """
    (scale, others), (run_scale, run) = log_risk_parts(sets, predictor)
    is_last = others == 0
    log_others = jnp.where(is_last, run_scale, scale + jnp.log(jnp.where(is_last, 1, others)))
    weights, starts = case_weights(sets.rows), ~sets.tied

    def improve(_: int, log_jump: Array) -> Array:
        hazard = jnp.exp(jnp.minimum(predictor + log_jump, 50))
        terms = weights * jnp.exp(-log_exprel(hazard))
        total = run_totals(terms, starts)
        steepness = run_totals(terms * jnp.exp(-log_exprel(-hazard)), starts) / total
        step = jnp.log1p((jnp.log(total) - log_jump - log_others) / steepness)
        return log_jump + jnp.where(jnp.isfinite(step), step, 0)

    breslow = jnp.log(run_totals(weights, starts)) - jnp.logaddexp(log_others, run_scale + jnp.log(run))
    log_jump = jnp.where(is_last, jnp.inf, lax.fori_loop(0, 16, improve, breslow))
    return jnp.where((sets.event_weight > 0) & ~following(sets.tied, False), log_jump, -jnp.inf)
