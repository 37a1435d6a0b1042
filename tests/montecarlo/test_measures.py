import jax
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from tests.samples import assert_close, assert_trees_close

RNG = np.random.default_rng(0)
ESTIMATE, SE = RNG.normal(0.6, 0.3, 400), RNG.uniform(0.2, 0.35, 400)
OTHER, VALID = ESTIMATE + RNG.normal(0, 0.2, 400), np.arange(400) % 10 > 0
ESTIMATE[[3, 4]], SE[5] = [np.nan, np.inf], np.nan


def test_every_measure_with_failed_replicates():
    used = VALID & np.isfinite(ESTIMATE) & np.isfinite(SE)
    a, se, b, n, z = ESTIMATE[used], SE[used], OTHER[used], 357, stats.norm.ppf(0.95)
    empirical, model, squares = a.std(ddof=1), np.sqrt(np.mean(se**2)), (a - 0.5) ** 2
    variance_spread, gain = np.var(se**2, ddof=1), b.var() / a.var()

    def share(hits):
        return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / n)

    expected = {
        "bias": (a.mean() - 0.5, stats.sem(a)),
        "relative_bias": (np.mean((a - 0.5) / 0.5), stats.sem(a / 0.5)),
        "empirical_se": (empirical, empirical / np.sqrt(2 * (n - 1))),
        "model_se": (model, np.sqrt(variance_spread / (4 * n * model**2))),
        "model_se_error": (
            model / empirical - 1,
            model / empirical * np.sqrt(variance_spread / (4 * n * model**4) + 1 / (2 * (n - 1))),
        ),
        "mse": (squares.mean(), stats.sem(squares)),
        "coverage": share(abs(a - 0.5) <= z * se),
        "bias_eliminated_coverage": share(abs(a - a.mean()) <= z * se),
        "power": share(abs(a) > z * se),
        "relative_precision": (gain - 1, 2 * gain * np.sqrt((1 - np.corrcoef(a, b)[0, 1] ** 2) / (n - 1))),
    }
    found = js.performance(ESTIMATE, SE, 0.5, valid=VALID, level=0.9, reference=OTHER)
    for name, measure in vars(found).items():
        assert_close(measure, (*expected[name], n), 1e-12)
    assert len(found.to_frame()) == 10
    assert_trees_close(
        jax.jit(lambda a: js.performance(a, SE, 0.5, valid=VALID, level=0.9, reference=OTHER))(ESTIMATE),
        found,
    )


def test_dicts_scenarios_and_given_limits():
    estimate = {"beta": np.array([[[1.0, 5], [2, 6], [6, 7]], [[0, 0], [0, 0], [3, 3]]])}
    valid = np.array([[True, True, False], [True] * 3])
    found = js.performance(estimate, None, {"beta": [1, 5]}, valid=valid, axis=1)
    assert found.bias.value["beta"].tolist() == [[0.5, 0.5], [0, -4]]
    assert found.coverage.replicates["beta"].sum() == 0
    limits = js.performance([1, 2, 3], None, 1.5, lower=[0, 1.8, np.nan], upper=[np.inf, 3, 4])
    assert_close(limits.coverage, (0.5, 0.5 / 2**0.5, 2), 1e-15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"se": SE[:5]}, "se has shape"),
        ({"truth": [1, 2]}, "truth has shape"),
        ({"valid": VALID * 2}, "valid must be booleans"),
    ],
)
def test_mismatched_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        js.performance(**({"estimate": ESTIMATE, "se": SE, "truth": 0.5} | arguments))
