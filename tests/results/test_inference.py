"""What can be done with an Inference."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, stream
from numpy.testing import assert_allclose
from scipy import stats

from fastsvm import SmoothedSVC, plot, svc_path
from fastsvm._precision.covariance import Covariance
from fastsvm._results.bands import draw_maxima
from fastsvm.datasets import make_simulation

NAMES = ["<b>bold</b>", "$x^{", "价格", "_private", "line\nbreak", *"abcdefg"]


@pytest.fixture
def result(data):
    return analyse(SmoothedSVC(), pd.DataFrame(data[0], columns=NAMES), data[1])


@pytest.fixture
def pyplot():
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")


def test_it_is_immutable_and_pickles(result):
    for one in result, pickle.loads(pickle.dumps(result)):
        assert str(one) == str(result)
        with pytest.raises(AttributeError):
            one.level = 0.5
        with pytest.raises(ValueError, match="read-only"):
            one.estimate[0] = 0


def test_tables_show_names_as_text(result):
    assert len(str(result).splitlines()) == 15
    assert "line\\nbreak" in str(result)
    page = result._repr_html_()
    assert "&lt;b&gt;bold" in page
    assert "<b>" not in page
    assert "$" not in page
    assert result.to_frame().loc["价格", "upper"] == result["价格"].upper == result.upper[2]
    assert [row.name for row in result] == NAMES


def test_adjusted_pvalues_follow_their_definitions(result):
    p, count = result.pvalue, len(result)
    rank = stats.rankdata(p)
    holm = [min(1, max((count + 1 - rank[p <= own]) * p[p <= own])) for own in p]
    bh = np.array([min(count / rank[p >= own] * p[p >= own]) for own in p])
    assert_allclose(result.adjusted_pvalue("holm"), holm)
    assert_allclose(result.adjusted_pvalue("bh"), bh)
    assert_allclose(result.adjusted_pvalue("by"), np.minimum(bh * sum(1 / rank), 1))
    assert result.select(fdr=0.1).tolist() == [
        n for n, q in zip(NAMES, bh, strict=True) if q <= 0.1
    ]
    assert result.select(fwer=0.1).tolist() == [
        n for n, q in zip(NAMES, holm, strict=True) if q <= 0.1
    ]


def test_wald_tests_and_contrasts(result):
    block, estimate = result.covariance(["a", "b"]), result.estimate[5:7]
    assert_allclose(block.diagonal(), result.stderr[5:7] ** 2)
    test = result.wald_test(["a", "b"])
    # A test takes the variance at zero, which for small estimates is nearly that at the estimate.
    assert test.statistic == pytest.approx(estimate @ np.linalg.solve(block, estimate), rel=0.01)
    assert (test.df, test.pvalue) == (2, pytest.approx(stats.chi2.sf(test.statistic, 2)))
    assert result.wald_test("a").pvalue == pytest.approx(result["a"].pvalue)
    row = result.contrast({"a": 1, "b": -1})
    assert row.estimate == pytest.approx(estimate[0] - estimate[1])
    assert row.stderr**2 == pytest.approx(block.trace() - 2 * block[0, 1])
    assert result.contrast(np.eye(12)[5])[1:6] == pytest.approx(result["a"][1:6])


def test_the_covariance_is_that_of_the_estimates():
    errors, claimed = [], []
    for seed in range(300):
        X, y, _ = make_simulation(600, 8, case=2, random_state=seed)
        X[:, 6] += X[:, 5]
        result = analyse(SmoothedSVC(alpha=0.05), X, y, features=[5, 6])
        errors.append(result.estimate)
        claimed.append(result.covariance())
    assert_allclose(np.mean(claimed, axis=0), np.cov(np.transpose(errors)), rtol=0.25)


@pytest.mark.parametrize("factored", [False, True])
def test_maxima_follow_sidak_when_independent_and_the_normal_when_equal(factored, rng):
    index = np.arange(20)
    for array, expected in (np.eye(20), (1 + 0.95**0.05) / 2), (np.ones((20, 20)), 0.975):
        factor = Covariance((array**2).sum(axis=1), array, None)
        maxima = draw_maxima(factor if factored else Covariance.of(array), index, 0, rng)
        assert np.quantile(maxima, 0.95) == pytest.approx(stats.norm.ppf(expected), abs=0.06)


@pytest.mark.parametrize("kind", ["simultaneous", "sequential"])
def test_wider_intervals_agree_with_their_pvalues(kind, result):
    wide = getattr(result, kind)()
    assert np.all(wide.lower < result.lower)
    assert np.all((wide.pvalue < 0.05) == (wide.lower * wide.upper > 0))
    assert kind in str(wide)
    with pytest.raises(ValueError, match="already"):
        wide.simultaneous()


def test_the_confidence_sequence_holds_along_a_random_walk(data, rng):
    looks = np.arange(1, 101) * 500
    result = analyse(SmoothedSVC(), *data)
    # The multiple depends on the rows seen over the rows planned, so vary the plan.
    wide = [result.sequential(planned_rows=2000 * 500 / n) for n in looks]
    multiple = np.array([(one.upper[0] - one.estimate[0]) / one.stderr[0] for one in wide])
    z = rng.normal(size=(5000, 100)).cumsum(axis=1) / np.sqrt(looks / 500)
    assert 0.01 < np.mean(np.any(np.abs(z) > multiple, axis=1)) <= 0.05


def test_misuse_is_explained(result, data):
    X, y = data
    flagged = analyse(SmoothedSVC(), np.column_stack([X, X[:, 0]]), y)
    for call, message in [
        (lambda: result.adjusted_pvalue("sidak"), "holm"),
        (lambda: result.select(), "exactly one"),
        (lambda: result.select(fdr=5), "fdr"),
        (lambda: result["aa"], "Close names"),
        (lambda: result.wald_test([]), "at least one"),
        (lambda: result.contrast([1, 2]), "12 finite"),
        (lambda: flagged.wald_test([0, 1]), "'x0' is not identified"),
        (lambda: stream(X, y, forgetting=0.999).infer().sequential(), "forgets"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_plots_draw_the_numbers(result, data, pyplot):
    ax = plot.intervals(result, features=NAMES)
    assert ax.lines[0].get_xdata().tolist() == [result.lower[0], result.upper[0]]
    assert len(plot.intervals(result, top=3).get_yticklabels()) == 3
    looks = plot.trajectories([result, result.sequential()], features=NAMES[:4], times=[1, 2])
    assert len(looks.get_legend().get_texts()) == len(looks.collections) == 4

    path, model = svc_path(*data), SmoothedSVC().fit(*data)
    assert len(plot.coefficient_path(path, feature_names=NAMES).lines) == path.coefs.any(0).sum()
    assert_allclose(plot.cv_curve(model.cv_results_).lines[-1].get_xdata(), model.alpha_)
    own = pyplot.subplots()[1]
    assert plot.loss([0.5], ax=own) is own
    assert own.lines[1].get_ydata()[200] == pytest.approx(0.5 * stats.norm.pdf(0))
    for number in pyplot.get_fignums():
        pyplot.figure(number).canvas.draw()
