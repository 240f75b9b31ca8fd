"""Predictions, effects and odds ratios, against statsmodels and plain NumPy."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, loans, logistic_rows, stream
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit
from statsmodels.api import Logit

from fastsvm import SmoothedSVC, plot
from fastsvm._results.tables import number_cells, pvalue_cell

FORMULA = "bs(age, df=4) + log(income) * plan + opened + wait"


def logistic(X, y, groups=None, **params):
    return analyse(SmoothedSVC(loss="logistic", alpha=0.01, **params), X, y, groups=groups)


def assert_close(ours, estimate, stderr):
    assert np.abs((ours.estimate - estimate) / stderr).max() < 0.3
    assert_allclose(ours.stderr, stderr, rtol=0.05)


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("grouped", [False, True])
def test_effects_probabilities_and_odds_are_statsmodels(layout, grouped):
    X, y = logistic_rows(5000, 5)
    X[:, 1], X[:, 2], groups = X[:, 1] > 0, 50 * X[:, 2] + 1e4, np.arange(5000) // 10
    kind = (
        {"cov_type": "cluster", "cov_kwds": {"groups": groups}} if grouped else {"cov_type": "HC0"}
    )
    fit = Logit(y > 0, design := np.c_[X, np.ones(5000)]).fit(disp=False, **kind)
    result, margins = (
        logistic(layout(X), y, groups if grouped else None),
        fit.get_margeff(dummy=True),
    )
    assert_close(result.effects(layout(X)), margins.margeff, margins.margeff_se)
    theirs, ours = fit.get_prediction(design[:99]), result.predict(layout(X[:99]), "probability")
    assert_close(ours, theirs.predicted, theirs.se)
    assert_allclose(np.c_[ours.lower, ours.upper], theirs.conf_int(), atol=0.005)
    odds = result.odds_ratios()
    assert_allclose(np.c_[odds.lower, odds.upper], np.exp(fit.conf_int()[:-1]), rtol=0.02)


def test_a_column_in_several_terms_has_one_effect():
    frame, y = loans(5000)
    frame = frame.assign(income=frame.income.fillna(40))
    result = logistic(frame, y, formula=FORMULA)
    effects = result.effects(frame).to_frame().estimate

    def mean(**changes):
        return result.predict(frame.assign(**changes), "probability").estimate.mean()

    day = pd.Timedelta(days=1)
    expected = {
        "age": (mean(age=frame.age + 1e-4) - mean(age=frame.age - 1e-4)) / 2e-4,
        "income": (mean(income=frame.income + 1e-4) - mean()) / 1e-4,
        "plan[basic]": mean(plan="basic") - mean(plan="silver"),
        "plan[gold]": mean(plan="gold") - mean(plan="silver"),
        "opened": (mean(opened=frame.opened + day) - mean(opened=frame.opened - day)) / 2,
        "wait": (mean(wait=frame.wait + day / 100) - mean(wait=frame.wait - day / 100)) * 50,
    }
    assert effects.to_dict() == pytest.approx(expected, rel=1e-3, abs=1e-5)
    assert list(effects.index) == list(expected)


def test_effects_with_gaps_are_those_of_columns_prepared_by_hand():
    frame, y = loans()
    frame = frame[["age", "income"]]
    hand = np.c_[frame.fillna(frame.quantile(0.5, interpolation="lower")), frame.income.isna()]
    ours, expected = logistic(frame, y).effects(frame), logistic(hand, y).effects(hand)
    assert ours.names.tolist() == ["age", "income", "income[(missing)]"]
    assert_allclose(ours.to_frame(), expected.to_frame(), rtol=1e-4)


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_a_rows_score_is_the_sum_of_its_estimates_on_tall_data(loss):
    X, y = logistic_rows(4000)
    for result in analyse(SmoothedSVC(loss=loss), X, y), stream(X, y, 500, loss=loss).infer():
        ours, intercept = result.predict(np.vstack([0 * X[0], X[:9]])), result.intercept
        assert_allclose(ours.estimate[1:], X[:9] @ result.estimate + intercept.estimate, atol=1e-6)
        assert ours.stderr[0] == pytest.approx(intercept.stderr, rel=0.01)
        assert np.all(result.sequential().predict(X[:9]).lower < ours.lower[1:])
        assert_allclose(result.standardized().predict(X[:9]).upper, ours.upper[1:])


@pytest.mark.parametrize(("n", "p"), [(1500, 20), (900, 120)])
def test_intervals_for_scores_cover(n, p):
    covered, lengths = [], []
    for seed in range(40):
        X, y = logistic_rows(n + 50, p, seed=seed)
        own, truth = logistic(X[:n], y[:n]).predict(X[n:]), X[n:, :3] @ [1, -0.8, 0.6]
        covered.append((own.lower < truth) & (truth < own.upper))
        lengths.append(own.upper - own.lower)
    assert 0.925 < np.mean(covered) < 0.975
    assert np.median(lengths) < 1.25 * 3.92 * np.sqrt(p / (0.175 * n))


def test_rows_that_the_data_say_nothing_of():
    X, y = logistic_rows(3000, 3)
    X = np.c_[X, X[:, 0], np.full(3000, 5), (y > 0) & (X[:, 1] > 1.5)]
    rows = np.array(
        [[1, 0, 0, 1, 5, 0], [1, 0, 0, 0, 5, 0], [1, 0, 0, 1, 6, 0], [1, 0, 0, 1, 5, 1]]
    )
    own = logistic(X, y).predict(rows, "probability")
    assert own.lower[0] < expit(1) < own.upper[0] < own.lower[0] + 0.1
    assert (own.lower[1:3].tolist(), own.upper[1:].tolist()) == ([0, 0], [1, 1, 1])
    assert own.lower[3] > 0.5
    assert "constant or collinear" in str(own)


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
def test_what_is_declined_and_why():
    X, y = logistic_rows(1000)
    hinge = analyse(SmoothedSVC(alpha=0.02), X, y)
    for call in (
        hinge.odds_ratios,
        lambda: hinge.effects(X),
        lambda: hinge.predict(X, "probability"),
    ):
        with pytest.raises(ValueError, match="loss='logistic'"):
            call()
    with pytest.raises(ValueError, match="scale must be"):
        hinge.predict(X, "odds")
    with pytest.raises(ValueError, match="row 0"):
        hinge.predict(X * np.nan)
    with pytest.raises(ValueError, match="all the features"):
        analyse(SmoothedSVC(alpha=0.02), X, y, features=[0]).predict(X)
    wide, y = logistic_rows(200, 500)
    with pytest.raises(ValueError, match="rows near the margin for each feature"):
        logistic(wide, y).predict(wide)


def test_results_and_their_tables_pickle_and_print():
    frame, y = loans()
    result = logistic(frame.set_axis(frame.index + 7), y, formula=FORMULA)
    for make in (
        lambda r: r.predict(frame[7:]),
        lambda r: r.effects(frame),
        lambda r: r.odds_ratios(),
    ):
        table = make(result)
        assert (
            str(make(pickle.loads(pickle.dumps(result))))
            == str(pickle.loads(pickle.dumps(table)))
            == str(table)
        )
        assert list(table.to_frame()) == ["estimate", "stderr", "lower", "upper"]
        assert "<table>" in table._repr_html_()
    assert result.predict(frame[7:9]).to_frame().index.tolist() == [7, 8]
    assert not re.search(r"\de[-+]\d", str(result))


def test_each_row_has_the_digits_of_its_standard_error():
    rows = [[-0.035312, 0.000826], [1234.5, 96.0], [-0.00001, 0.0996], [2.5, np.inf]]
    shown = [[cell.strip() for cell in row] for row in number_cells(rows)]
    assert shown == [["-0.03531", "0.00083"], ["1234", "96"], ["0.00", "0.10"], ["2.5", "inf"]]
    assert number_cells([[1.2344e-12, 2.1e-14], [3, 1]]) == [
        ["1.234e-12", "2.1e-14"],
        ["3.0e+00", "1.0e+00"],
    ]
    pvalues = 0, 1e-7, 0.0000123, 0.05, 0.824, 1
    assert list(map(pvalue_cell, pvalues)) == [
        "<0.000001",
        "<0.000001",
        "0.000012",
        "0.050",
        "0.82",
        "1.00",
    ]


def test_plots_of_odds_ratios_and_curves():
    frame, y = loans()
    result = logistic(frame, y, formula=FORMULA)
    ax = plot.odds_ratios(result, features=["plan[gold]"])
    row = result["plan[gold]"]
    assert ax.get_xscale() == "log"
    assert_allclose(ax.lines[0].get_xdata(), np.exp([row.lower, row.upper]))
    age, curve = plot.curve(result, frame, "age", scale="probability").lines[0].get_data()
    assert curve[9] == pytest.approx(
        result.predict(frame.assign(age=age[9]), "probability").estimate.mean()
    )
    assert 45 < age[np.argmin(curve)] < 55
    assert len(plot.curve(result, frame, "plan").get_xticklabels()) == 3
    plot.curve(result, frame, "opened").figure.canvas.draw()
    pyplot.close("all")


def test_odds_ratios_say_which_class_a_large_one_favours(data):
    X, y = data[0], np.where(data[1] > 0, "left", "kept")
    ratios = SmoothedSVC(loss="logistic", alpha=0.02).fit(X, y).infer(X, y).odds_ratios()
    assert "an odds ratio above 1, favours 'left' over 'kept'." in str(ratios)
