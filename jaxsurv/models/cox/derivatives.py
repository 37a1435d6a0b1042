"""Two faster equals of `jax.hessian` on the partial likelihood."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxsurv.models.cox.risk_sets import RiskSets, linear_predictor, log_denominators, tie_shares
from jaxsurv.numerics.derivatives import Derivatives
from jaxsurv.numerics.lanes import fused_scan, lanewise
from jaxsurv.numerics.scans import following, from_run_end, run_totals


def by_moments(sets: RiskSets, beta: Array, is_efron: bool) -> Derivatives:
    """For any risk sets: the information is a sum over rows of x x' less a sum over events of mean mean'."""
    x, predictor = sets.rows.x, linear_predictor(sets, beta)
    mean_weight, share = tie_shares(sets.event_weight, sets.tied, is_efron)
    denominators = functools.partial(log_denominators, sets, share=share)
    log_denominator, pull_back = jax.vjp(denominators, predictor)
    (expected,) = pull_back(mean_weight)
    means = jax.vmap(lambda column: jax.jvp(denominators, (predictor,), (column,))[1], 1, 1)(x)
    raw = (x * expected[:, None]).T @ x
    information = raw - (means * mean_weight[:, None]).T @ means
    # A column that is constant within every risk set leaves only rounding error.
    varies = jnp.diagonal(information) > jnp.finfo(x.dtype).eps ** 0.8 * jnp.diagonal(raw)
    information = information * (varies[:, None] & varies[None, :])
    value = jnp.sum(sets.event_weight * predictor - mean_weight * log_denominator)
    return value, jnp.where(varies, (sets.event_weight - expected) @ x, 0), -(information + information.T) / 2


def by_running_means(sets: RiskSets, beta: Array, is_efron: bool) -> Derivatives:
    """For risk sets that only grow: one pass down the rows and one back, on a CPU.

    As in Welford's variance, each row adds a multiple of d d' to the information, where d is its distance from
    the mean of the rows before it. Nothing is subtracted, and only ratios of risks are ever formed.
    """
    rows, constant, shift = sets.rows, 0.0, sets.rows.offset
    if rows.weights is not None:
        constant = jnp.sum(sets.event_weight * jnp.log(rows.weights))
        shift = jnp.log(rows.weights) + (0 if shift is None else shift)
    restart = None if rows.strata is None else sets.restart
    value, gradient, information = _KERNELS[is_efron](
        beta, rows.x, shift, restart, sets.event_weight, sets.tied
    )
    return value - constant, gradient, -information


def _kernel(
    is_efron: bool,
    beta: Array,
    x: Array,
    shift: Array | None,
    restart: Array | None,
    event_weight: Array,
    tied: Array,
) -> Derivatives:
    """Every array has a last axis of replicates."""
    log_risk, log_total, added, kept, distance = _descend(beta, x, shift, restart)

    def without_ties() -> Derivatives:
        value = jnp.sum(event_weight * (log_risk - log_total), axis=0)
        return value, *_sums(distance, event_weight * kept, _weights(added, kept, event_weight))

    def with_ties() -> Derivatives:
        terms, mass, pull, spread = _tie_terms(is_efron, log_total, added, kept, event_weight, tied)
        gradient, information = _sums(distance, pull, _weights(added, kept, mass))
        if is_efron:
            moved = _recur(tied[:, None], added[:, None] * distance)
            information += _sums(moved, pull, spread)[1]
        return jnp.sum(event_weight * log_risk - terms, axis=0), gradient, information

    return lax.cond(tied.any(), with_ties, without_ties)


_KERNELS = {is_efron: lanewise(functools.partial(_kernel, is_efron)) for is_efron in (False, True)}


def _descend(beta: Array, x: Array, shift: Array | None, restart: Array | None) -> tuple[Array, ...]:
    """For each row: its log risk, the log of the total so far, its share of that, the others' share, and d."""

    def add_row(state: tuple[Array, Array, Array], row: tuple[Any, ...]) -> tuple[Any, Any]:
        (top, total, mean), (x, shift, restart) = state, row
        log_risk = sum(
            (x[j] * beta[j] for j in range(x.shape[0])), jnp.zeros_like(top) if shift is None else shift
        )
        if restart is not None:
            top, mean = jnp.where(restart, -jnp.inf, top), jnp.where(restart[None], 0, mean)
        ratio, is_top = jnp.exp(-abs(log_risk - top)), log_risk > top
        earlier, risk = jnp.where(is_top, total * ratio, total), jnp.where(is_top, 1, ratio)
        top, total, distance = jnp.where(is_top, log_risk, top), earlier + risk, x - mean
        added = risk / total
        return (top, total, mean + added[None] * distance), (
            log_risk,
            top,
            total,
            added,
            earlier / total,
            distance,
        )

    zeros = jnp.zeros(x.shape[-1:], x.dtype)
    first = (zeros - jnp.inf, zeros, jnp.zeros_like(beta))
    log_risk, top, total, added, kept, distance = fused_scan(add_row, first, (x, shift, restart))[1]
    return log_risk, top + jnp.log(total), added, kept, distance


def _weights(added: Array, kept: Array, mass: Array) -> Array:
    """Each row's multiple of d d', given the event mass that falls on the risk set at each row."""
    return added * _recur(kept, mass * kept, reverse=True)


def _sums(distance: Array, pull: Array, weight: Array) -> tuple[Array, Array]:
    """The sums over rows of pull * d and weight * d d'. Many small ones are faster as a loop than as products."""
    _, columns, lanes = distance.shape
    if lanes < 8 or columns > 16:
        weighted = distance * weight[:, None]
        return jnp.einsum("npl,nl->pl", distance, pull), jnp.einsum("npl,nql->pql", weighted, distance)

    def add_row(sums: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Any, None]:
        distance, pull, weight = row
        return (
            sums[0] + distance * pull[None],
            sums[1] + (distance * weight[None])[:, None] * distance[None],
        ), None

    zeros = jnp.zeros((columns, columns, lanes), distance.dtype)
    return fused_scan(add_row, (zeros[0], zeros), (distance, pull, weight))[0]


def _recur(factor: Array, term: Array, reverse: bool = False) -> Array:
    return fused_scan(
        lambda s, row: (s * row[0] + row[1],) * 2, jnp.zeros_like(term[0]), (factor, term), reverse=reverse
    )[1]


def _tie_terms(
    is_efron: bool, log_total: Array, added: Array, kept: Array, event_weight: Array, tied: Array
) -> tuple[Array, ...]:
    """Each tied event's risk set is a mixture of the one before its run and the one after.

    Returns the weighted log denominators, the event mass that falls on the risk set at each row, the multiple
    of d in the score, and the weight of the distance between the mixture's two means.
    """
    ends = ~following(tied, False)
    so_far = _recur(tied, event_weight)
    run_weight = jnp.where(ends, so_far, 0)
    pull = event_weight * kept - added * (so_far - event_weight)
    if not is_efron:
        return run_weight * log_total, run_weight, pull, jnp.zeros_like(pull)
    mean_weight, share = tie_shares(event_weight, tied, True)
    outside = from_run_end(_recur(tied * kept, jnp.where(tied, 0, kept)), ends)
    mixture = share + (1 - share) * outside
    earlier = (1 - share) * outside / mixture
    earlier_mass = run_totals(mean_weight * earlier, ~tied)
    mass = run_weight - jnp.where(ends, earlier_mass, 0) + following(jnp.where(tied, 0, earlier_mass), 0)
    spread = jnp.where(ends, _recur(tied, mean_weight * earlier * (1 - earlier)), 0)
    return run_weight * log_total + mean_weight * jnp.log(mixture), mass, pull + added * earlier_mass, spread
