import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxsurv as js
from tests.plots.reading import band_at, legend, lines

KEPT = np.array([[1, 0], [1, 1], [np.nan, np.nan], [1, 0], [0, 0]])


def test_shares_leave_out_and_count_the_failures():
    ax = js.plots.selection_shares(KEPT, ["age", "dose"], truth=[-2.5, 0])
    assert [bar.get_width() for bar in ax.patches] == [0.75, 0.25]
    assert ax.get_title() == "4 replicates (1 more failed)"
    labels = [(label.get_text(), label.get_fontweight()) for label in ax.get_yticklabels()]
    assert labels == [("age", "bold"), ("dose", "normal")]
    for kept, segment in zip((3, 1), ax.collections[0].get_segments(), strict=True):
        assert_allclose(segment[:, 0], stats.binomtest(kept, 4).proportion_ci(method="wilson"))


def test_several_studies_stand_side_by_side():
    ax = js.plots.selection_shares({"all": KEPT, "first": KEPT[:2] == 1})
    assert [bar.get_width() for bar in ax.patches] == [0.75, 0.25, 1, 0.5]
    assert legend(ax) == ["all: 4 replicates (1 more failed)", "first: 2 replicates"]


def test_a_fan_has_the_quantiles_of_the_replicates_that_worked():
    times = np.array([1.0, 2.0, 3.0])
    slopes = np.array([np.nan, np.inf, *np.random.default_rng(0).permutation(98) + 1])
    ax = js.plots.fan(times, np.outer(slopes, times), 40 * times, examples=3, log=True)
    median, *examples = lines(ax, "-")
    assert_allclose(median, [times, 50 * times])
    assert_allclose([band_at(band, 2.0) for band in ax.collections], [[10, 190], [50, 150]])
    assert_allclose(lines(ax, "--")[0], [times, 40 * times])
    assert (len(examples), ax.get_yscale(), ax.get_title()) == (3, "log", "99 replicates (1 more failed)")


def test_a_zip_ranks_intervals_by_z_and_colours_the_misses():
    ax = js.plots.zip_plot([4.0, 1.5, np.nan, 0.0, 2.0], [1, 2, 1, 1, 0.4], 1.0)
    misses, covers = (np.array(collection.get_segments()) for collection in ax.collections)
    z = stats.norm.ppf([0.025, 0.975])
    assert_allclose(covers[..., 0], [1.5 + 2 * z, z])
    assert_allclose(misses[..., 0], [2 + 0.4 * z, 4 + z])
    assert_allclose(np.append(covers[:, 0, 1], misses[:, 0, 1]), [12.5, 37.5, 62.5, 87.5])
    assert legend(ax)[0] == "Miss: 50.0%"
    assert ax.get_title() == "4 replicates (1 more failed)"


def test_a_zip_of_other_intervals_runs_infinite_ones_off_the_edge():
    ax = js.plots.zip_plot([1, 20, 3], None, 0.0, lower=[-1, 0.5, -2], upper=[2, np.inf, 4])
    (miss,), covers = (collection.get_segments() for collection in ax.collections)
    assert_allclose(miss[:, 0], [0.5, ax.get_xlim()[1]])
    assert_allclose([segment[:, 0] for segment in covers], [[-1, 2], [-2, 4]])


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: js.plots.selection_shares([[0.3, 1]]), "only 1 or True"),
        (lambda: js.plots.selection_shares(KEPT, ["a"]), "2 columns"),
        (lambda: js.plots.selection_shares([1, 0]), r"shape \(replicates, columns\)"),
        (lambda: js.plots.fan([1, 2], [[np.nan, 1]]), "Every replicate"),
        (lambda: js.plots.fan([1, 2, 3], KEPT), "2 columns"),
        (lambda: js.plots.fan([2, 1], KEPT), "increasing"),
        (lambda: js.plots.zip_plot([1, 2], [1], 0), "Lengths differ"),
        (lambda: js.plots.zip_plot([1, 2], [1, -1], 0), "se is negative"),
        (lambda: js.plots.zip_plot([1, 2], None, 0), "either se"),
        (lambda: js.plots.zip_plot([1, 2], [1, 1], [0, 0]), "one finite number"),
    ],
)
def test_bad_input_is_named(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
