"""One table gives the same features in any container, dtype and row order."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import analyse, assert_same, customers, logistic_rows
from numpy.testing import assert_allclose

from fastsvm import SmoothedSVC
from fastsvm._inputs.data import Given

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:A column-vector")
N = 120


def draw_column(kind, rng):
    """Python values, and the Arrow types that can hold them."""
    whole = rng.integers(0, 100, N)
    hours = whole.astype("m8[h]") * 24
    values, types = {
        "whole": (whole, [pa.int8(), pa.uint64(), pa.float32(), pa.decimal128(21, 1)]),
        "real": (whole / 8, [pa.float32(), pa.float64(), pa.decimal128(9, 3)]),
        "flag": (whole > 40, [pa.bool_(), pa.int32()]),
        "code": (2**60 + whole % 4, [pa.int64(), pa.uint64(), pa.decimal128(30, 0)]),
        "text": (np.array(list("abcde"))[whole % 5], [pa.large_string(), pa.string_view()]),
        "date": (
            np.datetime64("2020-01-01T00") + hours,
            [pa.date32(), pa.timestamp("ms"), pa.timestamp("ns", "Asia/Tokyo")],
        ),
        "duration": (hours, [pa.duration("ms"), pa.duration("ns")]),
    }[kind]
    null = rng.random(N) < rng.choice([0, 0.2])
    cells = [None if gap else value for value, gap in zip(values.tolist(), null, strict=True)]
    return cells, [None, *types]


def containers(plain, typed):
    """`plain` has lists of Python values, and `typed` is an Arrow table of them."""
    yield pd.DataFrame(plain, dtype=object)
    yield typed
    yield typed.to_batches()[0]
    yield pa.concat_tables([typed[:50], typed[50:]])
    yield typed.to_pandas(types_mapper=pd.ArrowDtype)
    yield (numpy_backed := typed.to_pandas(integer_object_nulls=True))
    yield numpy_backed.assign(code=pd.array(plain["code"], "Int64")).convert_dtypes()
    yield (polars := pl.from_arrow(typed))
    yield polars.cast({"code": pl.Int128, "text": pl.Categorical})


def encoded(X, formula):
    params = SmoothedSVC(categorical=["code"], formula=formula).get_params()
    data = Given(X, np.zeros(N), None, None).first(params)
    return data.X, data.columns.names()


@pytest.mark.parametrize("seed", range(12))
def test_the_same_features(seed):
    rng = np.random.default_rng(seed)
    kinds = rng.permutation(["whole", "real", "flag", "code", "text", "date", "duration"]).tolist()
    drawn = {kind: draw_column(kind, rng) for kind in kinds}
    formula = [None, ". + bs(real, df=5) + date:text + C(flag):log1p(duration)"][seed % 2]
    expected, names = encoded(
        pd.DataFrame({k: own[0] for k, own in drawn.items()}, dtype=object), formula
    )
    assert sum("code[" in name for name in names) >= 3

    order = rng.permutation(N)
    plain = {kind: [cells[row] for row in order] for kind, (cells, _) in drawn.items()}
    arrays = {kind: pa.array(cells) for kind, cells in plain.items()}
    types = {
        kind: own[rng.integers(len(own))] or arrays[kind].type for kind, (_, own) in drawn.items()
    }
    for X in containers(plain, pa.table({k: arrays[k].cast(types[k]) for k in kinds})):
        matrix, own = encoded(X, formula)
        assert own == names
        assert_allclose(matrix, expected[order], rtol=1e-12, atol=1e-12)


VECTORS = {
    "arrow dictionary": lambda x: pa.chunked_array([pa.array(x).dictionary_encode()]),
    "arrow table": lambda x: pa.table({"own": pa.array(x).dictionary_encode()}),
    "pandas arrow": lambda x: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(x).dictionary_encode())
    ),
    "pandas category": lambda x: pd.Series(x, dtype="category"),
    "pandas nullable": lambda x: pd.Series(x, dtype="Int8"),
    "polars 128": lambda x: pl.Series(x, dtype=pl.Int128),
    "decimals": lambda x: pl.Series([own if own is None else Decimal(own) for own in x]),
}


@pytest.mark.parametrize("convert", VECTORS.values(), ids=VECTORS)
def test_labels_weights_and_groups_are_read_and_their_nulls_are_seen(convert):
    X, y = logistic_rows(400, 3)
    plain = {"y": y, "sample_weight": 1 + np.arange(400) % 3, "groups": np.arange(400) // 4}
    expected = analyse(SmoothedSVC(alpha=0.02), X, **plain)
    for name, vector in plain.items():
        if isinstance(given := convert(vector.tolist()), pa.Table) and name == "sample_weight":
            continue
        assert_same(expected, analyse(SmoothedSVC(alpha=0.02), X, **plain | {name: given}), 1e-9)
        with pytest.raises(ValueError, match=f"{name} .*row 0"):
            SmoothedSVC().fit(X, **plain | {name: convert([None, *vector[1:].tolist()])})


def test_bins_are_levels_in_their_order():
    frame, y = customers(500)
    frame = pd.DataFrame({"age": pd.cut(frame.age, [0, 35, 45, 100])})
    for X in frame, pa.Table.from_pandas(frame):
        names = SmoothedSVC(alpha=0.02).fit(X, y).feature_names_
        assert names.tolist() == ["age[(35, 45]]", "age[(45, 100]]"]


def test_one_value_in_several_types_is_one_level_or_group():
    X, y = logistic_rows(600, 3)
    zone = np.digitize(X[:, 0], [-1, 0, 1]).tolist()
    mixed = [(int, float, str, Decimal)[row % 4](value) for row, value in enumerate(zone)]
    frames = [
        pd.DataFrame({"zone": own, "x": X[:, 1]}) for own in (zone, mixed, list(map(str, zone)))
    ]
    models = [SmoothedSVC(alpha=0.01, categorical=["zone"]).fit(own, y) for own in frames]
    for model in models:
        for frame in frames:
            assert_allclose(model.decision_function(frame), models[0].decision_function(frames[0]))
    groups = [(int, float, str, Decimal)[row % 4](row // 8) for row in range(600)]
    assert "75 groups" in str(models[0].infer(frames[0], y, groups=groups))


@pytest.mark.parametrize(
    "twin", ["Cafe\u0301 Nord", "Café\u00a0Nord", "\uff23afé Nord", "Café Nord\u200b"]
)
def test_levels_that_look_alike_are_warned_of(twin):
    frame, y = customers(500)
    frame["plan"] = frame.plan.replace({"gold": "Café Nord", "basic": twin})
    with pytest.warns(UserWarning, match="'plan'.*Unicode"):
        SmoothedSVC(alpha=0.02).fit(frame, y)


def test_no_two_features_have_one_name():
    frame, y = customers(500)
    frame["plan"] = frame.plan.replace({"gold": "(missing)"}).mask(frame.plan == "basic")
    with pytest.warns(UserWarning, match="'plan'.*also the text"):
        model = SmoothedSVC(alpha=0.02).fit(frame.rename(columns={"age": "region[n]"}), y)
    assert len(set(model.feature_names_)) == model.feature_names_.size == 8


def test_a_declared_level_with_no_rows_is_warned_of_until_it_has_some(estimator):
    frame, y = customers()
    frame, train = frame.astype({"plan": "category"}), frame.plan != "gold"
    model = estimator(alpha=0.02).fit(frame[train], y[train])
    with pytest.warns(UserWarning, match="'plan' of X has 'gold'"):
        model.predict(frame)
    with pytest.warns(UserWarning, match="'plan' has 'gold'"):
        model.scorer()(frame[~train].iloc[0].to_dict())
    assert getattr(model, "partial_fit", model.fit)(frame, y).score(frame, y) > 0.6


def test_labels_that_changed_places_are_refused_even_if_another_is_new():
    X, y = logistic_rows(300, 3)
    model = SmoothedSVC(alpha=0.02).fit(pd.DataFrame(X, columns=[2021, 2022, 2023]), y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(pd.DataFrame(X, columns=[2022, 2021, 2024]))
    for keys in [2021, 2022, 2023], ["2021", "2022", "2023"]:
        record = dict(zip(keys, X[0], strict=True))
        assert model.scorer()(record) == pytest.approx(model.decision_function(X[:1])[0])


def test_a_series_is_read_by_its_labels():
    frame, y = customers()
    plain = {"penalty_factor": {"region": 0, "age": 9}, "class_weight": {"left": 2, "kept": 1}}
    series = {name: pd.Series(own) for name, own in plain.items()}
    mask = pd.Series({"online": False, "calls": True})
    model = SmoothedSVC(alpha=0.02, categorical=mask, **series).fit(frame, y)
    assert_allclose(
        model.coef_, SmoothedSVC(alpha=0.02, categorical=["calls"], **plain).fit(frame, y).coef_
    )
    result = model.infer(frame, y, features=pd.Series({"online": True, "plan": False, "age": True}))
    assert result.contrast(pd.Series({"age": 1, "online": 0})).estimate == result["age"].estimate


def test_a_table_of_counts_is_the_rows_that_it_counts(rng):
    X, y = pd.DataFrame({"town": list("abcdefghijklm") * 2}), np.repeat([0, 1], 13)
    count = rng.integers(50, 500, 26) * (X.town != "c").to_numpy()
    long = analyse(SmoothedSVC(alpha=0.02), X.loc[X.index.repeat(count)], y.repeat(count))
    assert_same(long, analyse(SmoothedSVC(alpha=0.02), X, y, count), 0.05)


def test_messages_give_the_true_cause():
    frame, y = customers(500)
    with pytest.raises(ValueError, match="0 sample"):
        SmoothedSVC().fit(frame[["plan"]][:0], y[:0])
    with pytest.raises(TypeError, match=r"not a column's name. Pass X\['plan'\]"):
        SmoothedSVC().fit(frame, y, groups="plan")
    with pytest.raises(ValueError, match="one grouping only"):
        SmoothedSVC().fit(frame, y, groups=frame[["plan", "region"]])
    with pytest.warns(UserWarning, match="Only one row has the label 'Total'"):
        SmoothedSVC(alpha=0.02, class_weight="balanced").fit(frame, [*y[1:], "Total"])
    with pytest.warns(UserWarning, match="'notes' of X has no values"):
        result = analyse(SmoothedSVC(alpha=0.02), frame.assign(notes=np.nan), y)
    assert "A positive estimate favours 'left' over 'kept'." in str(result)
