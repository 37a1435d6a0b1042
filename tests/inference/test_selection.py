import warnings

import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.core.data import Labels
from tests.reference import from_r
from tests.reference.awkward import close, with_factor

R = from_r("selection")
TIRES = js.datasets.tires()
NAMES = list(TIRES)[:7]
X = np.column_stack([TIRES[name] for name in NAMES])
X[2, NAMES.index("inter")] = 1.11  # as in the published analysis
RANKS, WARNED = np.array(R["ranks"]), np.array(R["warned"], bool)


def tires(x=X):
    return js.survival_data(TIRES["time"], TIRES["failed"], x, names=NAMES)


def simulated(ranks):
    return js.survival_data(abs(ranks), ranks > 0, X, names=NAMES)


def dropped(selection):
    return [term for term in np.asarray(selection.dropped).tolist() if term >= 0]


@pytest.fixture(scope="module")
def selections():
    return jax.device_get(
        jax.jit(jax.vmap(lambda ranks: js.backward_select(js.cox(), simulated(ranks))))(RANKS)
    )


def test_the_published_elimination_tables():
    selection = js.backward_select(js.cox(), tires())
    first, second, third, last = (selection.step(step) for step in range(4))
    close(
        first.params["beta"],
        [2.116461, -10.368572, -11.304487, -14.051701, -36.206472, -54.846595, 22.344167],
    )
    close([*first.se["beta"][:2], first.loglik, last.loglik], [1.452148, 4.683574, -14.65606, -18.68584])
    for actual, published in [
        (second.params, [0, -10.8974, -9.5965, -7.4374, -33.3937, -53.8581, 21.6246]),
        (third.params, [0, -11.7396, -9.6917, 0, -36.6313, -57.6327, 24.3448]),
        (selection.fit.params, [0, -10.0722, -7.3310, 0, -28.6773, 0, 19.1910]),
        (selection.fit.se, [0, 4.1963, 2.7308, 0, 10.5630, 0, 7.0885]),
    ]:
        close(actual["beta"], published, rtol=0, atol=5e-5)
    assert selection.table()["then dropped"].tolist() == ["age", "eb2b", "carbon", "-"]
    assert repr(selection).endswith("Kept: wedge, inter, peel, wxp.")
    assert (selection.steps, selection.status) == (4, js.Status.CONVERGED)


@pytest.mark.parametrize("criterion", ["wald", "lr", "aic"])
def test_each_criterion_takes_the_path_of_r(criterion):
    assert dropped(js.backward_select(js.cox(), tires(), criterion=criterion)) == R["observed"][criterion]


def test_simulated_paths_equal_r_wherever_it_does_not_warn(selections):
    quiet = np.flatnonzero(~WARNED)
    assert quiet.size >= 200
    assert [[t for t in selections.dropped[i] if t >= 0] for i in quiet] == [R["dropped"][i] for i in quiet]


def test_a_failure_is_reported_exactly_where_r_warns_and_selection_still_ends(selections):
    assert np.array_equal(selections.status != js.Status.CONVERGED, WARNED)
    assert np.array_equal(selections.kept.sum(axis=1), 8 - selections.steps)


def test_vmap_equals_a_loop(selections):
    for replicate in range(60):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            one = js.backward_select(js.cox(), simulated(RANKS[replicate]))
        assert one.status == selections.status[replicate]
        assert bool(caught) == (one.status != js.Status.CONVERGED)
        assert np.array_equal(one.dropped, selections.dropped[replicate])
        if one.fit.converged:
            close(one.fit.params["beta"], selections.fit.params["beta"][replicate])


def test_after_a_failure_selection_goes_on_or_stops_as_asked(selections):
    recovered = (selections.path.status[:, 0] == js.Status.INFINITE_ESTIMATE) & selections.fit.converged
    data = simulated(RANKS[np.argmax(recovered)])
    with pytest.warns(js.FitWarning, match="went on past step 0.*infinite estimate"):
        assert js.backward_select(js.cox(), data).steps > 1
    with pytest.warns(js.FitWarning, match="infinite estimate"):
        stopped = js.backward_select(js.cox(), data, on_failure="stop")
    assert stopped.kept.all() and stopped.status == js.Status.INFINITE_ESTIMATE


def test_a_collinear_column_leaves_first():
    x = np.column_stack([X[:, :5], 2 * X[:, 1], X[:, 6]])
    with pytest.warns(js.FitWarning, match="not identified for carbon"):
        selection = js.backward_select(js.cox(), tires(x))
    assert dropped(selection)[0] == 5 and selection.fit.converged


def test_without_events_nothing_leaves():
    with pytest.warns(js.FitWarning, match="no events"):
        selection = js.backward_select(js.cox(), tires().replace(event=np.zeros(34, bool)))
    assert selection.kept.all() and selection.steps == 1


def test_forced_terms_stay():
    selection = js.backward_select(js.cox(), tires(), keep=["age", "eb2b"], threshold=0.0)
    assert np.flatnonzero(selection.kept).tolist() == [0, 3]


@pytest.mark.parametrize("criterion", ["wald", "lr"])
def test_a_factor_leaves_whole(criterion):
    expected = from_r("inference")["factor"]
    selection = js.backward_select(js.cox(), with_factor(), criterion=criterion, threshold=0.0, min_terms=0)
    close(selection.p_values[0, 1], np.exp(-expected[criterion] / 2))
    assert dropped(selection) == [1, 0] and not selection.kept.any() and selection.fit.converged
    assert selection.step(1).free["beta"].tolist() == [True, False, False]


def test_a_term_outlasts_its_interactions_in_a_parametric_model():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 60))
    labels = Labels(names=("a", "b", "a:b"), terms=(("a", (0,)), ("b", (1,)), ("a:b", (2,))))
    data = js.survival_data(np.exp(a * b) * rng.weibull(2, 60), x=np.column_stack([a, b, a * b]))
    selection = js.backward_select(js.aft("weibull"), data.replace(labels=labels))
    assert selection.kept.all() and selection.p_values[0, :2].max() > 0.05
    assert dropped(js.backward_select(js.aft("weibull"), data.replace(labels=labels), threshold=0.0))[0] == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bic"}, "criterion must be one of"),
        ({"threshold": 5}, "threshold must lie between"),
        ({"keep": ["size"]}, "no column or term 'size'"),
        ({"min_terms": -1}, "min_terms must be 0 or more"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        js.backward_select(js.cox(), tires(), **options)
