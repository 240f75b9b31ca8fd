"""Streams that gain levels and gaps, and streams that merge."""

import pickle
from functools import reduce
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, customers, loans, logistic_rows, stream
from numpy.testing import assert_allclose

import fastsvm
from fastsvm import OnlineSmoothedSVC, SmoothedSVC
from fastsvm._inputs import growth

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def gaps(first, second):
    """In standard errors, by name; and the ratios of those."""
    ours, theirs = first.to_frame(), second.to_frame().loc[first.feature_names]
    gap = np.abs((ours.estimate - theirs.estimate) / theirs.stderr).max()
    return gap, ours.stderr / theirs.stderr


@pytest.mark.parametrize(
    "params", [{}, {"formula": "age * plan + region:calls"}, {"loss": "logistic"}]
)
def test_a_level_that_is_added_ends_as_one_that_was_declared(params):
    frame, y = customers(8000)
    frame["plan"] = frame.plan.mask((frame.index < 3000) & (frame.plan == "basic"), "silver")
    model = stream(frame, y, 200, new_levels="add", **params)
    declared = frame.assign(plan=pd.Categorical(frame.plan, ["silver", "gold", "basic"]))
    expected = stream(declared, y, 200, **params)
    assert model.feature_names_.tolist() == expected.feature_names_.tolist()
    assert_same(expected.infer(), model.infer(), 0.1)
    assert_allclose(model.decision_function(frame), expected.decision_function(frame), atol=0.02)


@pytest.mark.parametrize("formula", [None, "bs(age, df=4) + log(income) * plan + opened"])
def test_first_gaps_are_added(formula):
    frame, y = loans(8000)
    early = frame.index < 3000
    frame["income"] = frame.income.mask(early & frame.income.isna(), 45)
    frame["opened"] = frame.opened.mask(~early & (frame.index % 9 == 0))
    ours = stream(frame, y, 200, new_levels="add", formula=formula).infer()
    expected = analyse(SmoothedSVC(alpha=0.01, formula=formula), frame, y)
    assert ours.feature_names.tolist() == expected.feature_names.tolist()
    free = [not ("missing" in name or "bs" in name) for name in ours.feature_names]
    assert np.abs((ours.estimate - expected.estimate) / expected.stderr)[free].max() < 0.5


def test_growth_stops_at_its_limit_and_nothing_is_lost(monkeypatch):
    frame, y = customers()
    model = stream(frame, y, 1000, new_levels="add")
    before = pickle.dumps(model)
    monkeypatch.setattr(growth, "MAX_LEVELS", 20)
    with pytest.raises(ValueError, match=r"'plan'.*more than 20 levels"):
        model.partial_fit(frame.assign(plan=frame.index.astype(str)), y)
    with pytest.raises(ValueError, match="label 'other'"):
        model.partial_fit(frame[:1].assign(plan="tin"), ["other"])
    assert pickle.dumps(model) == before
    assert model.partial_fit(frame[:1].assign(plan="tin"), y[:1]).feature_names_[3] == "plan[tin]"


def shards(X, y, sizes, **params):
    edges = np.cumsum([0, *sizes])
    return [stream(X[a:b], y[a:b], 250, **params) for a, b in pairwise(edges)]


def in_a_tree(models):
    while len(models) > 1:
        models = [
            reduce(OnlineSmoothedSVC.merge, models[k : k + 2]) for k in range(0, len(models), 2)
        ]
    return models[0]


@pytest.mark.parametrize("params", [{}, {"loss": "logistic"}])
@pytest.mark.parametrize(
    "sizes", [(2500, 9000), (40, 3000), (300, 200), [3, *range(200, 3200, 200)]]
)
def test_merged_streams_end_near_the_offline_result(sizes, params):
    X, y = logistic_rows(sum(sizes))
    X[:, 1], X[:, 2] = 1e6 + X[:, 1], 4 + X[:, 2]  # streams then choose different origins
    expected = analyse(SmoothedSVC(alpha=0.01, **params), X, y)
    models = shards(X, y, sizes, **params)
    for model in (
        in_a_tree(pickle.loads(pickle.dumps(models))),
        reduce(OnlineSmoothedSVC.merge, models[::-1]),
    ):
        gap, ratio = gaps(result := model.infer(), expected)
        assert gap < (0.5 if params or len(sizes) == 2 else 0.75)  # short streams smooth more
        assert_allclose(ratio, 1, atol=0.1)
        assert (model.n_samples_seen_, result.warnings) == (len(y), ())
        assert model.score(X, y) > 0.68


@pytest.mark.parametrize("formula", [None, "age + log(income) * plan + opened:plan"])
@pytest.mark.parametrize("second", [300, 4000])
def test_streams_with_other_references_levels_and_fills_merge(formula, second):
    frame, y = loans(4000 + second)
    first = frame[:4000][frame.plan[:4000] != "basic"]
    rest = frame[4000:].assign(plan=pd.Categorical(frame.plan[4000:], ["gold", "basic", "silver"]))
    kept = np.append(first.index, rest.index)
    expected = analyse(SmoothedSVC(alpha=0.01, formula=formula), frame.loc[kept], y[kept])
    model, other = (stream(own, y[own.index], 250, formula=formula) for own in (first, rest))
    before = pickle.dumps(other)
    ours = model.merge(other).infer()
    assert pickle.dumps(other) == before
    for name in expected.feature_names:
        if "missing" not in name:
            assert abs(ours[name].estimate - expected[name].estimate) < 0.5 * expected[name].stderr
        if "missing" not in name and "basic" not in name:  # which may have only 100 rows
            assert ours[name].stderr == pytest.approx(expected[name].stderr, rel=0.1)


def test_a_change_of_reference_and_fill_is_exact():
    frame, y = loans(4000)
    first = stream(frame[:2000], y[:2000], 2000, formula="income * plan")
    other = frame.assign(plan=pd.Categorical(frame.plan, ["gold", "basic", "silver"]))
    second = stream(other[2000:], y[2000:], 2000, formula="income * plan")
    copy = pickle.loads(pickle.dumps(second))
    one, two = copy.merge(first).infer(), first.merge(second).infer()
    ours, theirs = one.predict(frame[:50]), two.predict(frame[:50])
    assert np.abs((ours.estimate - theirs.estimate) / ours.stderr).max() < 0.02
    assert_allclose(ours.stderr, theirs.stderr, rtol=0.02)


def test_a_merged_stream_saves_loads_and_carries_on(three_classes, tmp_path):
    X, y = (np.concatenate([own] * 5) for own in three_classes)
    model = OnlineSmoothedSVC(probability=True, target="smoothed")
    for own in shards(X, y, [len(y) // 2] * 2, probability=True, target="smoothed"):
        model.merge(own).merge(OnlineSmoothedSVC())
    model.save(tmp_path / "model")
    copy = fastsvm.load(tmp_path / "model").partial_fit(X[:99], y[:99])
    assert np.array_equal(copy.predict_proba(X), model.partial_fit(X[:99], y[:99]).predict_proba(X))


def test_groups_add_up_and_may_not_lie_in_both():
    (X, y), groups = logistic_rows(6000), np.arange(6000) // 10
    first, second = (
        stream(X[k], y[k], 500, groups=groups[k]) for k in (slice(3000), slice(3000, None))
    )
    expected = analyse(SmoothedSVC(alpha=0.01), X, y, groups=groups)
    assert "600 groups" in str(first.merge(second).infer())
    assert gaps(first.infer(), expected)[0] < 0.5
    with pytest.raises(ValueError, match="more than one stream"):
        first.merge(second)


def test_streams_of_two_populations_are_warned_of():
    X, y = logistic_rows(6000)
    first, second = stream(X[:3000], y[:3000], 500), stream(X[3000:], -y[3000:], 500)
    assert "drift" in " ".join(first.merge(second).infer().warnings)


@pytest.mark.parametrize(
    ("change", "params", "message"),
    [
        (lambda X, y: (X.iloc[:, ::-1], y), {}, "columns differ"),
        (lambda X, y: (X.assign(x7=np.where(X.x7 > 0, "a", "b")), y), {}, "'x7'|target"),
        (lambda X, y: (X, y + 1), {}, "classes"),
        (lambda X, y: (X, y), {"loss": "logistic"}, "loss"),
        (lambda X, y: (X, y), {"target": "smoothed"}, "target"),
        (lambda X, y: (X.assign(x7=X.x7 > 0), y), {}, "their target"),
        (lambda X, y: (X, y), {"forgetting": 0.9999}, "forgetting"),
    ],
)
def test_unlike_streams_are_refused_and_stay_as_they_were(change, params, message):
    X, y = logistic_rows(2500)
    X = pd.DataFrame(X).add_prefix("x")
    models = stream(X, y, 500), stream(*change(X, y), 500, **params)
    before = pickle.dumps(models)
    with pytest.raises(ValueError, match=message):
        models[0].merge(models[1])
    assert pickle.dumps(models) == before


def test_splines_merge_only_while_one_stream_holds_its_rows():
    frame, y = loans(5500)
    first, second, third = shards(frame, y, (2500, 2500, 500), formula="bs(age, df=5)")
    with pytest.raises(ValueError, match="knots"):
        first.merge(second)
    assert third.merge(first).n_samples_seen_ == 3000
