"""Whole columns, aliases, standardised results and sequential tests."""

import pickle

import numpy as np
import pytest
from helpers import analyse, customers, logistic_rows
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import fastsvm
from fastsvm import SmoothedSVC


@pytest.fixture(scope="module")
def table():
    frame, y = customers()
    return frame, y, analyse(SmoothedSVC(), frame, y)


def test_a_term_is_the_wald_test_of_its_levels(table):
    frame, _, result = table
    terms, levels = result.terms(), ["plan[basic]", "plan[gold]"]
    estimate = np.array([result[name].estimate for name in levels])
    statistic = estimate @ np.linalg.solve(result.covariance(levels), estimate)
    assert terms["plan"].statistic == pytest.approx(statistic, rel=0.01)  # its variance is at zero
    assert terms["plan"][1:] == pytest.approx((2, stats.chi2.sf(terms["plan"].statistic, 2)), abs=0)
    assert terms["calls"].pvalue == pytest.approx(result["calls"].pvalue)
    assert terms.to_frame().index.tolist() == list(terms) == list(frame)
    assert str(pickle.loads(pickle.dumps(terms))) == str(terms)
    assert "<td>region</td>" in terms._repr_html_()
    with pytest.raises(ValueError, match="terms"):
        result["plan"]


def test_term_tests_hold_their_size():
    pvalues = [
        analyse(SmoothedSVC(alpha=0.02), *customers(1000, seed)).terms()["region"].pvalue
        for seed in range(150)
    ]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_aliases_are_named_and_what_is_estimable_works(table):
    frame, y, plain = table
    result = analyse(
        SmoothedSVC(), frame.assign(months=12 * frame.age, rich=frame.plan == "gold"), y
    )
    assert result.aliases == (("age", "months"), ("plan[gold]", "rich"))
    assert "These determine one another: age, months." in str(result)
    total = result.contrast({"age": 1, "months": 12})
    assert total[1:5] == pytest.approx(plain["age"][1:5], rel=0.01)
    terms = result.terms()
    assert terms["rich"] == (0, 0, 1)
    assert terms["plan"][:2] == pytest.approx(plain.wald_test(["plan[basic]"])[:2], rel=0.02)
    with pytest.raises(ValueError, match="not identified"):
        result.contrast({"age": 1, "months": 1})


def test_standardized_is_the_result_in_standard_deviations():
    X, y = logistic_rows()
    X = np.c_[X * np.geomspace(1e-3, 1e3, 8), 7.0 * ((y > 0) & (np.arange(len(y)) < 60))]
    scaled, expected = (
        analyse(SmoothedSVC(), X, y).standardized(),
        analyse(SmoothedSVC(), X / X.std(0), y),
    )
    for field in "estimate", "lower", "upper", "pvalue":
        assert_allclose(getattr(scaled, field), getattr(expected, field), rtol=1e-4)
    assert scaled.standardized() is scaled
    assert "standard deviations" in str(pickle.loads(pickle.dumps(scaled)))


def test_a_long_table_says_what_it_left_out():
    result = analyse(SmoothedSVC(alpha=0.05), *logistic_rows(1000, 70))
    for text in str(result), str(result.terms()):
        assert "50 are left out" in text
        assert text.splitlines()[2].startswith("x0")


def test_plots_name_levels_and_can_standardize(table):
    frame, y, result = table
    ax = fastsvm.plot.intervals(result, features=["age"], standardized=True)
    assert ax.lines[1].get_xdata()[0] == pytest.approx(
        result["age"].estimate * frame.age.std(ddof=0)
    )
    legend = fastsvm.plot.coefficient_path(fastsvm.svc_path(frame, y)).get_legend()
    assert {"age", "plan[gold]"} <= {text.get_text() for text in legend.get_texts()}
    pyplot.close("all")


def test_a_sequential_wald_test_is_the_mixture_likelihood_ratio(table):
    _, _, result = table
    look = result.sequential(planned_rows=1000)
    assert look.wald_test(["calls"]).pvalue == pytest.approx(look["calls"].pvalue)
    assert look.contrast({"age": 1})[1:6] == pytest.approx(look["age"][1:6])
    surprise = -2 * np.log(0.05)
    widened = 1 + (surprise + np.log1p(surprise)) * 3
    estimate, covariance = result.estimate[1:3], result.covariance("plan")
    at_zero = estimate @ np.linalg.solve(covariance, estimate) / result.wald_test("plan").statistic
    covariance *= at_zero
    null, mixture = (
        stats.multivariate_normal(cov=k * covariance).logpdf(estimate) for k in (1, widened)
    )
    assert np.log(look.wald_test("plan").pvalue) == pytest.approx(null - mixture)
    assert look.terms()["plan"] == pytest.approx(look.wald_test("plan"))


def test_a_column_with_a_tail_of_rare_levels_holds_its_size():
    def pvalue(seed):
        frame, y = customers(1500, seed)
        share = 0.7 ** np.arange(18)
        town = np.random.default_rng(seed + 1000).choice(18, 1500, p=share / share.sum())
        frame["town"] = np.char.add("t", town.astype(str))
        return analyse(SmoothedSVC(alpha=0.02), frame, y).terms()["town"].pvalue

    assert stats.kstest([pvalue(seed) for seed in range(100)], "uniform").pvalue > 0.01
