"""Data frames as users have them."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import analyse, assert_same, customers, logistic_rows, run_python, stream
from numpy.testing import assert_allclose
from scipy import sparse

import fastsvm
from fastsvm import OnlineSmoothedSVC, Scorer, SmoothedSVC
from fastsvm._inputs.data import Given

LIBRARIES = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
NAMES = [
    "age",
    "plan[basic]",
    "plan[gold]",
    "calls",
    "region[n]",
    "region[s]",
    "region[w]",
    "online",
]


@pytest.fixture(params=LIBRARIES)
def convert(request):
    return LIBRARIES[request.param]


@pytest.fixture
def table():
    return customers()


def by_hand(frame):
    dummies = pd.get_dummies(frame).rename(columns=lambda x: x.replace("_", "[") + "]" * ("_" in x))
    return dummies[NAMES].to_numpy(float)


def test_a_frame_is_its_explicit_encoding(estimator, convert, table):
    frame, y = table
    model, plain = estimator(), estimator()
    result = analyse(model, convert(frame), y)
    assert_same(analyse(plain, by_hand(frame), y), result, within=1e-6)
    assert result.feature_names.tolist() == model.feature_names_.tolist() == NAMES
    assert (model.feature_names_in_.tolist(), model.n_features_in_) == (list(frame), 5)
    assert_allclose(
        model.decision_function(convert(frame)), plain.decision_function(by_hand(frame)), atol=1e-6
    )
    assert "Reference levels: plan[silver], region[e]." in str(result)
    path = fastsvm.svc_path(convert(frame), y, alphas=[0.02])
    assert_allclose(path.coefs, fastsvm.svc_path(by_hand(frame), y, alphas=[0.02]).coefs, atol=1e-9)


def test_declared_categories_set_the_order_and_the_reference(table):
    frame, y = table
    order = ["gold", "silver", "basic"]
    declared = frame.assign(plan=pd.Categorical(frame.plan, order))
    enum = pl.from_pandas(frame).with_columns(pl.col("plan").cast(pl.Enum(order)))
    for X in declared, enum, pa.Table.from_pandas(declared):
        assert SmoothedSVC(alpha=0.02).fit(X, y).feature_names_[1:3].tolist() == [
            "plan[silver]",
            "plan[basic]",
        ]
    numbers = frame.assign(calls=frame.calls.astype("category"))
    assert SmoothedSVC(alpha=0.02).fit(numbers, y).feature_names_.tolist() == NAMES


@pytest.mark.parametrize("layout", [np.array, sparse.csr_array, pd.DataFrame])
def test_codes_are_levels_on_request(layout):
    X, y = logistic_rows(1000, 3)
    X[:, 1] = np.digitize(X[:, 1], [-1, 1])
    model = SmoothedSVC(alpha=0.01, categorical=[1]).fit(layout(X), y)
    assert model.feature_names_.tolist() == ["x0", "x1[0]", "x1[2]", "x2"]
    encoded = np.c_[X[:, 0], X[:, 1] == 0, X[:, 1] == 2, X[:, 2]]
    assert_allclose(model.scorer()(X), encoded @ model.coef_[0] + model.intercept_)
    assert model.scorer()(X[0]) == pytest.approx(model.decision_function(layout(X[:1]))[0])


def test_thousands_of_postcodes_are_levels_and_stay_sparse(rng):
    frame = pd.DataFrame({"code": [f"{x:05}" for x in rng.integers(3000, size=40_000)], "x": 1.5})
    data = Given(frame, np.zeros(40_000), None, None).first(SmoothedSVC().get_params())
    assert sparse.issparse(data.X)
    assert data.X.shape == (40_000, 3000)
    assert data.X[:, :-1].sum() == np.sum(frame.code != frame.code.mode()[0])


def test_whole_columns_in_features_and_penalty_factor(table):
    frame, y = table
    for factor in [1, 1, 1, 0, 1], {"region": 0}, [1, 1, 1, 1, 0, 0, 0, 1]:
        model = SmoothedSVC(alpha=0.06, penalty_factor=factor).fit(frame, y)
        assert model.coef_[0, 4:7].all()
        assert model.coef_[0, 3] == 0
    result = model.infer(frame, y, features=["region", "plan[gold]"])
    assert result.feature_names.tolist() == [*NAMES[4:7], "plan[gold]"]
    assert dict(result.terms()) == {"region": pytest.approx(result.wald_test("region"))}


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (lambda i: f"C{i:06}", "identifiers.*Drop it"),
        (lambda i: " " if i % 50 == 0 else f"{i % 97 / 4}", "' ', among numbers"),
        (lambda i: " " if i % 50 == 0 else f"{i % 4}", "among numbers.*blanks"),
        (lambda i: f"{i % 7},5", "numbers written as text, such as '0,5'"),
        (lambda i: f"${i % 90},000.00", r"such as '\$0,000.00'"),
    ],
)
def test_text_that_is_no_category_is_refused(cell, message, convert, table):
    frame, y = table
    with pytest.raises(ValueError, match=f"Column 'odd' of X .*{message}"):
        SmoothedSVC().fit(convert(frame.assign(odd=list(map(cell, range(len(y)))))), y)


def test_missing_twin_and_unseen_levels(convert, table):
    frame, y = table
    frame.loc[:99, "plan"], frame.loc[100:199, "region"] = None, " N"
    with pytest.warns(UserWarning, match="'region'.*case.*' N' and 'n'"):
        model = SmoothedSVC(alpha=0.005).fit(convert(frame), y)
    assert model.feature_names_[3] == "plan[(missing)]"
    usual = model.decision_function(convert(frame.assign(plan="silver", region="e")))
    with pytest.warns(UserWarning, match="'plan' of X has 'tin'.*'region'.*reference") as seen:
        assert_allclose(
            model.decision_function(convert(frame.assign(plan="tin", region="x"))), usual
        )
    assert len(seen) == 1


def test_a_stream_refuses_a_new_level_unless_it_was_declared(table):
    frame, y = table
    first = frame.plan != "gold"
    model = OnlineSmoothedSVC().partial_fit(frame[:0], y[:0], classes=["kept", "left"])
    before = pickle.dumps(model.partial_fit(frame[first], y[first]))
    with pytest.raises(ValueError, match=r"'plan' of X has 'gold'.*declare"):
        model.partial_fit(frame, y)
    assert pickle.dumps(model) == before
    frame = frame.astype({"plan": "category"})
    model.fit(frame[first], y[first])
    assert model.infer()["plan[gold]"].status == "constant"
    assert stream(frame, y, 500, model=model).coef_[0, 1] < 0


def test_records_are_scored_with_no_frame_library(table, tmp_path):
    frame, y = table
    model = SmoothedSVC(alpha=0.001, probability=True).fit(frame, y)
    model.save(tmp_path / "model")
    records, expected = frame[:50].to_dict("records"), model.decision_function(frame[:50])
    for score in Scorer.load(tmp_path / "model"), pickle.loads(pickle.dumps(model.scorer())):
        assert_allclose([score(record | {"id": 7}) for record in records], expected)
        for rows in records, frame[:50], by_hand(frame)[:50]:
            assert_allclose(score(rows), expected)
        assert score(frame.iloc[3]) == pytest.approx(expected[3])
        assert_allclose(score.predict_proba(records[0]), model.predict_proba(frame[:1])[0])
    assert score(records[0] | {"calls": np.int8(records[0]["calls"])}) == pytest.approx(expected[0])
    with pytest.warns(UserWarning, match="'plan' has 'tin'"):
        assert score(records[0] | {"plan": "tin"}) == score(records[0] | {"plan": "silver"})
    for change in np.nan, None, "old", 10**400:
        with pytest.raises(ValueError, match="'age'"):
            score(records[0] | {"age": change})
    with pytest.raises(ValueError, match="no field 'age'"):
        score({})
    code = f"""
        import sys, fastsvm
        print(fastsvm.Scorer.load(sys.argv[1])({records[0]}))
        print({{"narwhals", "pandas", "sklearn", "scipy"}} & sys.modules.keys())
    """
    printed, imported = run_python(code, tmp_path / "model").split()
    assert (float(printed), imported) == (pytest.approx(expected[0]), "set()")


@pytest.mark.parametrize("labels", [[10, 20, 30], [("a", 1), ("a", 2), ("b", 1)], ["a", 1, 2.5]])
def test_labels_of_any_type_are_kept_and_checked(labels, tmp_path):
    X, y = logistic_rows(500, 3)
    frame = pd.DataFrame(X).set_axis(pd.Index(labels), axis=1)
    SmoothedSVC(alpha=0.02).fit(frame, y).save(tmp_path / "model")
    model = fastsvm.load(tmp_path / "model")
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame.iloc[:, ::-1])
    assert np.array_equal(model.predict(pd.DataFrame(X)), model.predict(X))
    result = model.infer(frame, y)
    assert result["x1"] == result[str(labels[1])]
    assert result.terms()[labels[1]].df == 1


def test_arrows_names_are_checked(table):
    frame, y = table
    model = SmoothedSVC(alpha=0.02).fit(arrow := pa.Table.from_pandas(frame), y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(arrow.select([2, 1, 0, 3, 4]))


@pytest.mark.parametrize("name", ["dask", "sparse", "filled", "schema", "to_delayed", "shape"])
def test_a_column_named_like_an_attribute_has_no_effect(name, data):
    X, y = data
    frame = pd.DataFrame(X, columns=[name, *"bcdefghijkl"])
    model = SmoothedSVC(alpha=0.02).fit(frame, y)
    assert_allclose(
        model.scorer()(frame), SmoothedSVC(alpha=0.02).fit(X, y).decision_function(X), atol=1e-5
    )


def test_an_index_in_another_order_is_warned_of(table):
    frame, y = table
    with pytest.warns(UserWarning, match="X and y have the same index in different orders"):
        SmoothedSVC(alpha=0).fit(frame.sort_values("age"), pd.Series(y))
    with warnings.catch_warnings(action="error"):
        SmoothedSVC(alpha=0.02).fit(frame.set_axis(frame.index + 5), pd.Series(y))


@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_a_column_that_is_constant_but_for_rounding(estimator, kind, data, rng):
    X, y = data
    total = rng.dirichlet(np.ones(5), len(y)).astype(kind).sum(axis=1)
    result = analyse(model := estimator(alpha=0), np.c_[X, total], y)
    assert np.ptp(total) > 0
    assert (result.status[-1], model.coef_[0, -1]) == ("constant", 0)


def test_class_weight_may_name_an_absent_class(estimator, data):
    expected = estimator(alpha=0.02, class_weight={1: 2}).fit(*data).coef_
    assert np.array_equal(
        estimator(alpha=0.02, class_weight={-1: 1, 1: 2, 5: 9}).fit(*data).coef_, expected
    )
    with pytest.raises(ValueError, match=r"class_weight names \[5\]"):
        estimator(class_weight={1: 2, 5: 9}).fit(*data)
