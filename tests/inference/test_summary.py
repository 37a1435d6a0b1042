import dataclasses
import os
import shutil
import sys

import jax
import numpy as np
import pytest
from scipy import stats

import jaxsurv as js
from jaxsurv.core.data import Labels
from tests.reference import from_r
from tests.reference.awkward import COLUMNS, close, fitted

R = from_r("inference")


def test_a_parametric_summary_equals_r():
    summary = js.summary(fitted("weibull"), level=0.9)
    frame, expected = summary.to_frame(), np.array(R["weibull"]["table"])
    assert frame.index.tolist() == ["intercept", "a", "b", "c", "log_scale"]
    close(frame[["estimate", "se", "z", "p"]], expected, atol=0)
    close(frame["ratio upper"][1:4], np.exp(expected[1:4, 0] + stats.norm.ppf(0.95) * expected[1:4, 1]))
    assert np.isnan(frame["time ratio"][["intercept", "log_scale"]]).all()
    assert f"60 rows, {COLUMNS['event'].sum()} events" in summary.title
    assert "Natural parameters at x = 0" in repr(summary)


def test_a_cox_summary_says_which_errors_it_shows():
    plain, robust = js.summary(fitted("full_efron")), js.summary(fitted("full_efron"), robust=True)
    close(plain["hazard ratio"], np.exp(R["full_efron"]["beta"]))
    close(robust["se"] ** 2, np.diagonal(R["full_efron"]["robust_cov"]))
    assert "ignore the clusters" in repr(plain) and "robust and clustered" in repr(robust)


def test_a_failure_is_explained():
    with pytest.warns(js.FitWarning):
        fit = js.fit(js.cox(), js.survival_data([1, 2, 3, 4], x=[1, 1, 0, 0], names=["dose"]))
    assert "infinite estimate for dose" in repr(js.summary(fit))


def test_names_are_shown_as_plain_text():
    fit = fitted("plain_efron")
    labels = Labels(names=("<b>x</b>", "\x1b[31mred", "$cost$"))
    summary = js.summary(dataclasses.replace(fit, data=fit.data.replace(labels=labels)))
    assert "<b>" not in summary._repr_html_() and "&lt;b&gt;x" in summary._repr_html_()
    assert "$cost$" not in summary._repr_html_() and "\x1b" not in repr(summary)


def test_a_narrow_terminal_gets_blocks_of_columns(monkeypatch):
    summary = js.summary(fitted("plain_efron"))
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setattr(shutil, "get_terminal_size", lambda: os.terminal_size((72, 24)))
    lines = repr(summary).splitlines()
    assert max(map(len, lines)) <= 72
    assert sum(line.startswith("parameter") for line in lines) == 2 and "ratio upper" in "".join(lines)


def test_a_batch_has_no_summary():
    with pytest.raises(ValueError, match=r"take fits\[i\]"):
        js.summary(jax.tree.map(lambda leaf: np.stack([leaf, leaf]), fitted("plain_efron")))
