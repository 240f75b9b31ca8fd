"""What users bring."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import analyse, assert_same
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.exceptions import NotFittedError

from fastsvm import OnlineSmoothedSVC, SmoothedSVC, clime


def memmap(X, folder):
    np.save(folder / "X.npy", X)
    return np.load(folder / "X.npy", mmap_mode="r")


def unaligned(X):
    return np.frombuffer(b"\0" + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


def unaligned_csc(X):
    X = sparse.csc_array(X)
    X.data, X.indices, X.indptr = map(unaligned, (X.data, X.indices, X.indptr))
    return X


def messy(X, kind):
    """Unsorted, with duplicates, explicit zeros and wide indices."""
    X = kind(X)
    indices = np.concatenate(
        [np.tile(part[::-1], 3) for part in np.split(X.indices, X.indptr[1:-1])]
    )
    data = np.concatenate(
        [np.outer([0.25, 0, 0.75], part[::-1]).ravel() for part in np.split(X.data, X.indptr[1:-1])]
    )
    X.data, X.indices, X.indptr = data, indices.astype(np.int64), 3 * X.indptr.astype(np.int64)
    return X


FORMS = {
    **{
        str(kind): lambda X, kind=kind: X.astype(kind)
        for kind in ("f2", "f4", "g", ">f8", "u1", ">i8", object)
    },
    "strided": lambda X: np.repeat(X[::-1], 2, axis=1)[::-1, ::2],
    "fortran": np.asfortranarray,
    "unaligned": unaligned,
    "unaligned csc": unaligned_csc,
    "masked": np.ma.array,
    "list": np.ndarray.tolist,
    "pandas": pd.DataFrame,
    "nullable": lambda X: pd.DataFrame(X).convert_dtypes(),
    "pandas sparse": lambda X: pd.DataFrame(X).astype(pd.SparseDtype(float, 0)),
    "polars": lambda X: pl.DataFrame(X, orient="row"),
    **{
        kind: getattr(sparse, f"{kind}_array")
        for kind in ("csr", "csc", "coo", "bsr", "lil", "dok", "dia")
    },
    "csr_matrix": lambda X: sparse.csr_matrix(X.astype(np.int8)),
    "messy csr": lambda X: messy(X, sparse.csr_array),
    "messy csc": lambda X: messy(X, sparse.csc_array),
}


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("form", [*FORMS, "memmap"])
def test_any_form_gives_the_float64_result(estimator, form, counts, tmp_path):
    X, y = counts
    convert = FORMS.get(form, lambda X: memmap(X, tmp_path))
    given, model = convert(X), estimator(alpha=0.03)
    before = [np.copy(getattr(given, name, 0)) for name in ("indices", "indptr")]
    expected = analyse(model, X, y)
    scores = model.decision_function(X)
    assert_same(expected, analyse(model, given, y))
    assert_allclose(model.scorer()(given), scores, atol=1e-4)
    assert_allclose(clime(convert(X[:25]), 0.3).delta, clime(X[:25], 0.3).delta)
    assert all(
        map(np.array_equal, before, [getattr(given, name, 0) for name in ("indices", "indptr")])
    )


@pytest.mark.parametrize(
    "encode",
    [
        lambda y: y > 0,
        lambda y: (y > 0) * 1.0,
        lambda y: np.where(y > 0, "spam", "ham").tolist(),
        lambda y: pd.Series(np.where(y > 0, "b", "a"), dtype="category"),
        lambda y: pd.Series(y, dtype="Int64"),
        lambda y: pd.Series(y > 0, dtype="boolean"),
        lambda y: pl.Series(np.where(y > 0, "b", "a")),
    ],
)
def test_any_labels_give_the_same_fit(estimator, encode, data):
    X, y = data
    model = estimator().fit(X, encode(y))
    assert np.array_equal(model.coef_, estimator().fit(X, y).coef_)
    assert np.mean(model.predict(X) == np.asarray(encode(y))) > 0.6


def test_other_columns_are_named(estimator, data):
    X, y = pd.DataFrame(data[0]).add_prefix("c"), data[1]
    model = estimator().fit(X, y)
    again = getattr(model, "partial_fit", model.infer)
    for other, message in [
        (X.rename(columns={"c3": "new"}), "(?s)unseen.*- new.*missing.*- c3"),
        (X[["c1", "c0", *X.columns[2:]]], "(?s)same order.*- c0\n- c1"),
        (data[0][:, 1:], "11 features"),
    ]:
        for call in model.predict, model.scorer(), lambda X: again(X, y):
            with pytest.raises(ValueError, match=message):
                call(other)


def spoiled(X, value, dtype=float):
    frame = pd.DataFrame(X).add_prefix("c").astype({"c2": dtype})
    frame.loc[7, "c2"] = value
    return frame


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X: spoiled(X, np.nan), "row 7, column 'c2'"),
        (lambda X: spoiled(X, pd.NA, "Float64"), "row 7, column 'c2'"),
        (lambda X: spoiled(X, None, object), "row 7, column 'c2'"),
        (
            lambda X: pl.DataFrame(spoiled(X, np.nan).to_dict("list")).fill_nan(None),
            "row 7, column 'c2'",
        ),
        (lambda X: sparse.csr_array(spoiled(X, -np.inf).to_numpy()), "row 7, column (2|'c2')"),
        (lambda X: np.ma.masked_equal(spoiled(X, 99).to_numpy(), 99), "row 7, column (2|'c2')"),
        (lambda X: spoiled(X, "n/a", object), "Column 'c2' of X holds text, such as 'n/a'"),
        (lambda X: spoiled(X, "n/a", object).to_numpy().tolist(), "Column 2 of X holds text"),
        (lambda X: X + 1j, "Complex"),
        (lambda X: [[1, 2], [3]], "rectangular"),
        (lambda X: X[0], "Reshape"),
    ],
)
def test_bad_values_are_located(estimator, spoil, message, data):
    X, y = data
    model = estimator().fit(pd.DataFrame(X).add_prefix("c"), y)
    before = model.coef_
    is_gap = message == "row 7, column 'c2'"  # which a new fit would take
    for call in [model.predict] + [lambda X: model.fit(X, y)] * (not is_gap):
        with pytest.raises(ValueError, match=message):
            call(spoil(X))
    assert np.array_equal(model.coef_, before)


@pytest.mark.parametrize(
    ("y", "weight", "message"),
    [
        ([0, 1, np.nan, 1], None, "missing label.*row 2"),
        (["a", "b", None, "a"], None, "missing label.*row 2"),
        (["a", "b", np.nan, "a"], None, "missing label.*row 2"),
        (pd.Series(["a", "b", pd.NA, "a"], dtype="string"), None, "missing label.*row 2"),
        ([0.5, 1, 2, 3], None, "continuous"),
        ([1, 1, 1, 1], None, "two classes"),
        ([0, 1, 0, 1], [1, 0, 1, 0], "two classes"),
        ([0, 1, 0], None, "4 rows.*3 labels"),
        ([0, 1, 0, 1], [1, -1, 1, 1], "row 1 has -1"),
        ([0, 1, 0, 1], [1, np.nan, 1, 1], "row 1 has nan"),
        ([0, 1, 0, 1], [0, 0, 0, 0], "zero for every row"),
    ],
)
def test_bad_labels_and_weights(estimator, y, weight, message):
    with pytest.raises(ValueError, match=message):
        estimator().fit(np.eye(4), y, weight)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -1),
        ("alpha", "best"),
        ("alpha", np.nan),
        ("alpha", [1]),
        ("bandwidth", 0),
        ("method", "paper"),
        ("kernel", None),
        ("penalty", "l0"),
        ("l1_ratio", 2),
        ("gamma", 1),
        ("penalty_factor", [1]),
        ("cv", 1),
        ("cv", "five"),
        ("standardize", "yes"),
        ("class_weight", {5: 1}),
        ("class_weight", {1: 0}),
        ("tol", 0),
        ("max_iter", 0.5),
        ("n_jobs", 0),
        ("scoring", "f1"),
        ("solver", "sgd"),
    ],
)
def test_bad_parameters_are_named(estimator, name, value, data):
    with pytest.raises((ValueError, TypeError), match=name):
        estimator(**{name: value}).fit(*data)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("level", 95),
        ("delta", -1),
        ("delta", "big"),
        ("features", [12]),
        ("features", ["nope"]),
        ("features", [1.5]),
        ("features", [True]),
        ("feature_names", ["a"]),
    ],
)
def test_bad_arguments_to_infer_are_named(estimator, name, value, data):
    with pytest.raises((ValueError, TypeError), match=name):
        analyse(estimator(), *data, **{name: value})


def test_an_unfitted_model_says_so(tmp_path):
    model = OnlineSmoothedSVC()
    for call in model.infer, model.scorer, lambda: model.save(tmp_path / "model"):
        with pytest.raises(NotFittedError):
            call()


@pytest.mark.filterwarnings("ignore::fastsvm.InferenceWarning")
@pytest.mark.parametrize("method", ["corrected", "published"])
@pytest.mark.parametrize(("n", "positives"), [(2, 1), (5, 2), (100, 1), (100, 3)])
@pytest.mark.parametrize("constant", [False, True])
def test_a_class_with_fewer_rows_than_folds(estimator, method, n, positives, constant, rng):
    X = np.ones((n, 3)) if constant else rng.normal(size=(n, 3))
    model = estimator(method=method)
    result = analyse(model, X, np.arange(n) < positives)
    assert np.isfinite(model.coef_).all()
    assert not np.isnan([result.estimate, result.lower, result.pvalue]).any()
    assert result.warnings


@pytest.mark.parametrize("seed", range(150))
def test_malformed_sparse_arrays_raise_or_work(seed, counts):
    rng = np.random.default_rng(seed)
    X, y = counts[0][:25], counts[1][:25]
    kind, parts = [
        (sparse.csr_array, ["data", "indices", "indptr"]),
        (sparse.csc_array, ["data", "indices", "indptr"]),
        (lambda X: sparse.bsr_array(X, blocksize=(5, 5)), ["data", "indices", "indptr"]),
        (sparse.coo_array, ["data", "row", "col"]),
        (sparse.dia_array, ["data", "offsets"]),
    ][seed % 5]
    broken, part = kind(X), rng.choice(parts)
    array = getattr(broken, part).copy()
    if part == "data" or rng.random() < 0.3:
        array = array[: len(array) // 2]
    else:
        array[rng.integers(array.size)] = rng.choice([-5, 2**31 - 1, 10**6])
    setattr(broken, part, array)
    model = SmoothedSVC(alpha=0.1).fit(X, y)
    for call in model.predict, model.scorer(), lambda X: model.fit(X, y), lambda X: clime(X, 0.5):
        if (
            part == "offsets"
            and array.size == len(broken.data)
            and np.unique(array).size == array.size
        ):
            call(broken)  # a diagonal outside the matrix is legal, and empty
        else:
            with pytest.raises(ValueError, match="malformed"):
                call(broken)
