"""Formulas, against formulaic's own matrices."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from helpers import loans, run_python
from numpy.testing import assert_allclose
from scipy import sparse

import fastsvm
from fastsvm import SmoothedSVC
from fastsvm._inputs.data import Given

FORMULA = "bs(age, df=4) + income * plan + opened + log(wait)"


@pytest.fixture
def table(rng):
    frame = pd.DataFrame(rng.gamma(3, size=(400, 3)), columns=["x", "z", "my col"])
    return frame.assign(
        a=rng.choice(list("pqr"), 400), b=rng.choice(list("st"), 400), k=rng.integers(1, 5, 400)
    )


def features(frame, formula, weight=None, **params):
    params = SmoothedSVC(formula=formula, **params).get_params()
    data = Given(frame, np.zeros(frame.shape[0]), weight, None).first(params)
    return data.X.toarray() if sparse.issparse(data.X) else data.X, list(data.columns.names())


@pytest.mark.parametrize(
    "formula",
    [
        ".", ". - k - a", "x * a", "x:a", "a:b", "a + a:b", "a * b * C(k)", "a:b:C(k) + x:a:b",
        "(x + z) * (a + b) - z:b", "bs(x, df=3)", "bs(x, df=7) * b", "bs(x, df=4):bs(z, df=5)",
        "a:bs(z, df=4)", "log(x) + log1p(`my col`) + I(z**2):a + z", ".:x", "x:x + x:z + z:x",
        "0 + a + b:x", "a:b - 1",
    ],
)  # fmt: skip
def test_the_features_span_formulaics_matrix(formula, table):
    theirs = formulaic.model_matrix(formula, table, context={"log1p": np.log1p})
    intercept = "Intercept" in theirs
    ours = features(table, formula, fit_intercept=intercept)[0]
    ours = np.c_[ours, np.ones((400, int(intercept)))]
    rank = np.linalg.matrix_rank
    assert ours.shape[1] == rank(ours) == rank(theirs) == rank(np.c_[ours, theirs])


def test_names_and_values_are_formulaics_own(table):
    table["a"] = table.a.astype("category")
    ours, names = features(table, "x:a + bs(z, df=5) + a + x")
    theirs = formulaic.model_matrix("x:a + bs(z, df=5) + a + x", table).iloc[:, 1:]
    assert names == [name.replace("T.", "") for name in theirs]
    assert_allclose(ours, theirs, atol=1e-12)


def test_a_table_of_counts_has_the_knots_and_fills_of_its_rows(table, rng):
    count, table = rng.integers(0, 4, 400), table.assign(z=table.z.mask(table.x > 4))
    short = features(table, "bs(x, df=6) + z", count)[0].repeat(count, axis=0)
    assert_allclose(short, features(table.loc[table.index.repeat(count)], "bs(x, df=6) + z")[0])


def test_a_spline_is_level_outside_its_range_and_copes_with_ties(table):
    model = SmoothedSVC(alpha=1e-4, formula="bs(x, df=5)").fit(table, table.x + table.z > 6)
    x = [-1e9, table.x.min(), table.x.max(), 1e9]
    scores = model.decision_function(table[:4].assign(x=x))
    assert scores[0] == scores[1] < scores[2] == scores[3]
    tied = features(table.assign(x=table.x.clip(3, None), z=1), "bs(x, df=6) + bs(z, df=4)")[0]
    assert np.linalg.matrix_rank(np.c_[tied, np.ones(400)]) == tied.shape[1] + 1 == 5


def test_terms_are_tested_chosen_and_penalised_by_name():
    frame, y = loans()
    factor = {"plan:income": 0, "bs(age,df=4)": 0}
    model = SmoothedSVC(alpha=0.5, formula=FORMULA, penalty_factor=factor)
    names = model.fit(frame, y).feature_names_
    assert [":" in x or "bs" in x for x in names] == (model.coef_[0] != 0).tolist()
    terms = model.infer(frame, y).terms()
    assert list(terms) == ["bs(age, df=4)", "income", "plan", "opened", "log(wait)", "income:plan"]
    assert [test.df for test in terms.values()] == [4, 2, 2, 1, 1, 4]
    assert terms["income:plan"].pvalue < 1e-6 < 0.01 < terms["log( wait )"].pvalue
    for name in "age", "bs(age, df=4)":
        assert model.infer(frame, y, features=name).feature_names.tolist() == names[:4].tolist()


def test_arrays_and_names_that_python_cannot_spell(table):
    y, X = table.x > table.z, table.iloc[:, :3]
    expected = SmoothedSVC(alpha=0.01, formula="x * log(z) + `my col`").fit(X, y).coef_
    odd = X.set_axis(["class", "sample.yr", "__import__('os').abort()"], axis=1)
    for given, formula in [
        (X.to_numpy(), "x0 * log(x1) + x2"),
        (sparse.csr_array(X.to_numpy()), "x0 * log(x1) + x2"),
        (odd, "class * log(sample.yr) + `__import__('os').abort()`"),
    ]:
        assert_allclose(
            SmoothedSVC(alpha=0.01, formula=formula).fit(given, y).coef_, expected, 1e-4
        )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x", "right-hand side"),
        ("np.exp(x)", "may have only"),
        ("I(__import__('os').abort())", "may have only"),
        ("{x + z}", "may have only"),
        ("log(log(x))", "may have only"),
        ("(x + z) ** 2", "may have only"),
        ("x / a", "may have only"),
        ("x:2", "may have only"),
        ("x z", "cannot be parsed.*`x` and `z`"),
        ("x + (z", "cannot be parsed"),
        ("x *", "cannot be parsed"),
        ("log(x", "formula"),
        ("", "no terms"),
        ("x - x", "no terms"),
        ("x - 1", "fit_intercept=False"),
        ("mycol", "'mycol'.*Close names.*'my col'"),
        ("bs(x, df=2)", "from 3 to 100"),
        ("bs(x, df=999999999)", "from 3 to 100"),
        ("log(a)", "'a' of X holds levels"),
        ("(" * 21 + "x" + ")" * 21, "nests more than 20"),
        ("x + " * 10_000 + "x", "longer than"),
        ("(. + log(x)) * " * 40 + ".", "too large"),
        ("C(x):C(z):C(`my col`)", "too large to hold in memory"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_refused(formula, message, table):
    with pytest.raises(ValueError, match=message):
        SmoothedSVC(formula=formula).fit(table, table.x > 3)


def test_a_long_sum_is_no_deep_recursion(table):
    assert features(table, "x + " * 3000 + "z")[1] == ["x", "z"]


def test_a_logarithm_of_what_is_not_positive_names_its_column(table):
    with pytest.raises(ValueError, match=r"'k' of X has 0 in row.*log1p"):
        SmoothedSVC(formula="log(k)").fit(table.assign(k=table.k - 1), table.x > 3)
    model = SmoothedSVC(alpha=0.01, formula="x + b + log1p(k):b").fit(table, table.x > 3)
    for level in "st":
        with pytest.raises(ValueError, match="Field 'k' has -1"):
            model.scorer()({"x": 1.0, "k": -1, "b": level})


def test_columns_outside_the_formula_are_not_read(table):
    frame = table.assign(id=[f"C{i}" for i in range(400)], junk=[[]] * 400)
    model = SmoothedSVC(alpha=0.01, formula="x:z").fit(frame, table.x > 3)
    assert model.scorer()({"x": 2, "z": 3}) == pytest.approx(6 * model.coef_ + model.intercept_)


@pytest.mark.parametrize("classes", [2, 3])
def test_a_saved_model_scores_raw_records_with_numpy_alone(classes, tmp_path):
    frame, y = loans()
    y = y if classes == 2 else y + (frame.age > 60)
    model = SmoothedSVC(alpha=1e-3, formula=FORMULA).fit(frame, np.minimum(y, 1))
    model.save(tmp_path / "model")
    expected, records = model.decision_function(frame[:200]), frame[:200].to_dict("records")
    assert_allclose(fastsvm.Scorer.load(tmp_path / "model")(records), expected, atol=1e-9)
    assert_allclose(fastsvm.load(tmp_path / "model").decision_function(frame[:200]), expected)
    record = records[0] | {name: records[0][name].isoformat() for name in ("opened", "wait")}
    code = f"""
        import sys, fastsvm
        from numpy import nan, max
        print(max(fastsvm.Scorer.load(sys.argv[1])({record})))
        print({{"formulaic", "narwhals", "pandas", "sklearn", "scipy"}} & sys.modules.keys())
    """
    printed, imported = run_python(code, tmp_path / "model").split()
    assert (float(printed), imported) == (pytest.approx(np.max(expected[0])), "set()")
