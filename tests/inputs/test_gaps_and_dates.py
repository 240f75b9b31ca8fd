"""Gaps, dates and durations, against columns that are prepared by hand."""

import datetime
import pickle
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, loans, stream
from numpy.testing import assert_allclose

import fastsvm
from fastsvm import OnlineSmoothedSVC, SmoothedSVC
from fastsvm._core.days import as_days
from fastsvm.distributed import DaskSmoothedSVC

DAY, EPOCH = pd.Timedelta(days=1), pd.Timestamp("1970-01-01")
NAMES = ["age", "income", "income[(missing)]", "plan[basic]", "plan[gold]", "opened", "wait"]


def by_hand(frame, fill):
    return np.column_stack([
        frame.age, frame.income.fillna(fill), frame.income.isna(), frame.plan == "basic",
        frame.plan == "gold", (frame.opened - EPOCH) / DAY, frame.wait / DAY,
    ])  # fmt: skip


def on_dask(frame, y, **params):
    table = dd.from_pandas(frame.assign(y=y), 5)
    return analyse(DaskSmoothedSVC(alpha=0.02, **params), table[list(frame)], table.y)


MODES = {
    "offline": lambda X, y, **params: analyse(SmoothedSVC(alpha=0.02, **params), X, y),
    "streamed": lambda X, y, **params: stream(X, y, 250, **params).infer(),
    "dask": lambda X, y, **params: on_dask(pd.DataFrame(X).rename(columns=str), y, **params),
}


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("formula", [None, ". + income:plan"])
def test_estimates_are_those_of_a_table_prepared_by_hand_with_any_fill(mode, formula):
    frame, y = loans(4000)
    result, hand = MODES[mode](frame, y, formula=formula), by_hand(frame, frame.income.mean())
    if formula:
        hand = np.c_[hand, hand[:, [1]] * hand[:, 3:5], hand[:, [2]] * hand[:, 3:5]]
    expected = MODES[mode](hand, y)
    free = np.array(["missing" not in name for name in result.feature_names])
    assert result.feature_names[:7].tolist() == NAMES
    assert np.abs((result.estimate - expected.estimate) / expected.stderr)[free].max() < 0.1
    assert_allclose(result.stderr[free], expected.stderr[free], rtol=0.03)


def test_the_fill_is_the_median_and_the_table_says_what_was_done():
    frame, y = loans()
    model = SmoothedSVC(alpha=0.002).fit(frame, y)
    fill = frame.income.quantile(0.5, "lower")
    assert_allclose(model.coef_, SmoothedSVC(alpha=0.002).fit(by_hand(frame, fill), y).coef_, 1e-6)
    text = str(result := model.infer(frame, y))
    for note in "given an indicator: income.", "1970-01-01 UTC: opened.", "In days: wait.":
        assert note in text
    assert (result.terms()["income"].df, result["income"].name) == (2, "income")
    assert model.infer(frame, y, features="income").feature_names.tolist() == NAMES[1:3]
    assert fastsvm.svc_path(frame, y).feature_names == tuple(NAMES)


def test_a_numeric_dask_frame_with_gaps_in_one_partition():
    frame, y = loans()
    frame = frame[["age", "income"]].assign(income=frame.income.fillna(40).mask(frame.index < 600))
    assert_same(analyse(SmoothedSVC(alpha=0.02), frame, y), on_dask(frame, y), 0.01)


def test_a_gap_that_the_fit_did_not_have_is_refused_by_name():
    frame, y = loans()
    model = SmoothedSVC(alpha=0.02).fit(frame, y)
    for name, gap in ("age", np.nan), ("opened", pd.NaT), ("income", np.inf):
        with pytest.raises(ValueError, match=f"'{name}'"):
            model.predict(frame.assign(**{name: gap}))
    numbers = SmoothedSVC(alpha=0.02).fit(frame[["age", "income"]], y)
    with pytest.raises(ValueError, match="NaN"):
        numbers.predict(frame[["age", "income"]].to_numpy())


@pytest.mark.parametrize(("name", "wrong"), [("opened", 1.6e12), ("wait", EPOCH), ("age", EPOCH)])
def test_a_value_of_another_kind_is_refused_by_name(name, wrong):
    frame, y = loans()
    model = SmoothedSVC(alpha=0.02).fit(frame, y)
    with pytest.raises(ValueError, match=f"'{name}'.*expected"):
        model.predict(frame.assign(**{name: wrong}))
    with pytest.raises(ValueError, match=f"'{name}'.*expected"):
        model.scorer()(frame.iloc[0].to_dict() | {name: wrong})


def test_a_record_gives_dates_and_gaps_in_any_form():
    frame, y = loans()
    model = SmoothedSVC(alpha=1e-4).fit(frame, y)
    moment, wait = pd.Timestamp("2021-03-04"), pd.Timedelta(hours=36)
    row = frame[:1].assign(opened=moment, wait=wait, income=np.nan)
    record, zoned = row.iloc[0].to_dict(), moment.tz_localize("UTC").tz_convert("Asia/Tokyo")
    forms = {
        "opened": [
            zoned, zoned.isoformat(), moment.date(), moment.to_pydatetime(), "2021-03-04",
            "2021-03-04T00:00:00Z", moment.to_period("D"),
            *(np.datetime64("2021-03-04", unit) for unit in ("D", "h", "s", "ns", "10s")),
        ],
        "wait": [wait.to_pytimedelta(), np.timedelta64(36, "h"), wait.isoformat(), "PT36H"],
        "income": [None, pd.NA, np.float32("nan")],
    }  # fmt: skip
    assert model.coef_[0, [2, 5, 6]].all()
    for name, values in forms.items():
        scores = [model.scorer()(record | {name: value}) for value in values]
        assert_allclose(scores, model.decision_function(row)[0], atol=1e-9)


def test_python_dates_count_as_numpys_do():
    days = np.arange(-700_000, 2_900_000, 997)
    assert [as_days(day, True) for day in days.astype("M8[D]").tolist()] == days.tolist()


def test_times_of_day_and_dates_with_gaps():
    frame, y = loans()
    frame = pd.DataFrame({"at": frame.opened.dt.time, "on": frame.opened.mask(frame.age > 70)})
    model = SmoothedSVC(alpha=1e-4).fit(frame, y)
    assert model.feature_names_.tolist() == ["at", "on", "on[(missing)]"]
    noon, midnight = (model.scorer()({"at": x, "on": pd.NaT}) for x in ("12:00", datetime.time()))
    assert noon - midnight == pytest.approx(model.coef_[0, 0] / 2)


def test_iso_text_is_read_as_dates_with_a_warning():
    frame, y = loans()
    with pytest.warns(UserWarning, match="'opened' of X holds dates written as ISO text"):
        model = SmoothedSVC(alpha=0.002).fit(frame.astype({"opened": str}), y)
    assert_allclose(model.coef_, SmoothedSVC(alpha=0.002).fit(frame, y).coef_, 1e-6)


@pytest.mark.parametrize(
    "form",
    [
        "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%Y/%m/%d", "%d-%b-%y", "%b %d, %Y", "%d %B %Y",
        "%b-%Y", "%Y-%m", "%d%b%Y", "%m/%d/%Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%c",
    ],
)  # fmt: skip
def test_other_dates_as_text_are_refused_unless_they_are_few(form):
    frame, y = loans()
    text = frame.opened.dt.strftime(form)
    with pytest.raises(ValueError, match=r"'opened' of X holds dates.*to_datetime"):
        SmoothedSVC().fit(frame.assign(opened=text), y)
    with pytest.warns(UserWarning, match="dates.*taken as a level"):
        SmoothedSVC(alpha=0.02).fit(frame.assign(opened=np.resize(text[:3], len(y))), y)


@pytest.mark.parametrize("params", [{}, {"formula": "bs(age, df=5) + income * plan + opened"}])
def test_a_warm_up_learns_what_the_offline_fit_learns(params, tmp_path):
    frame, y = loans(900)
    order = np.lexsort((frame.plan, frame.income.isna()))
    frame, y = frame.iloc[order], y[order]
    with warnings.catch_warnings(action="error"):
        model = stream(frame[:4], y[:4], 1, **params)
    model.save(tmp_path / "model")
    for own in model, fastsvm.load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        stream(frame[4:], y[4:], 64, model=own)
        reference = own._model.columns.fields
        plans = next(list(x.places) for x in reference if hasattr(x, "places"))
        declared = frame.assign(plan=pd.Categorical(frame.plan, plans))
        assert_same(analyse(SmoothedSVC(alpha=0.02, **params), declared, y), own.infer(), 0.01)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("multi_class", ["ovr", "ovo"])
def test_a_warm_up_of_three_classes_takes_a_column_that_began_with_no_values(multi_class):
    frame, _ = loans(400)
    y = np.append(np.arange(300) % 3, [0] * 100)
    frame = frame.assign(
        plan=frame.plan.mask(frame.index < 300), wait=frame.wait.mask(frame.index < 30)
    )
    params = {"multi_class": multi_class, "probability": True, "alpha": 0.01}
    model = OnlineSmoothedSVC(**params)
    for rows in slice(30), slice(30, 300), slice(300, 400):
        model.partial_fit(
            frame[rows].dropna(axis=1, how="all").reindex(columns=list(frame)), y[rows]
        )
    offline = SmoothedSVC(**params).fit(frame, y)
    assert model.feature_names_.tolist() == offline.feature_names_.tolist()
    assert_allclose(model.decision_function(frame), offline.decision_function(frame), atol=1e-3)


def test_after_the_warm_up_no_row_is_held_and_a_first_gap_is_refused():
    frame, y = loans()
    model = stream(frame, y, 500)
    before = pickle.dumps(model)
    assert len(before) < 20_000
    with pytest.raises(ValueError, match="'age'"):
        model.partial_fit(frame.assign(age=frame.age.mask(frame.age > 70)), y)
    with pytest.raises(ValueError, match="formula cannot change"):
        pickle.loads(before).set_params(formula="age").partial_fit(frame, y)
    with pytest.raises(ValueError, match="categorical cannot change"):
        pickle.loads(before).set_params(categorical=["wait"]).partial_fit(frame, y)
    assert pickle.dumps(model) == before
