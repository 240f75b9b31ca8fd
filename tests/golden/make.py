"""Write the golden files of a new format version. Those of a released version never change."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.base import clone

from fastsvm import Inference, OnlineSmoothedSVC, SmoothedSVC
from fastsvm._storage.migration import FORMAT_VERSION

FORMULA = "bs(a, df=4) + b * plan + log1p(wait) + I(b**2) + on + wait:plan"
# The estimator, its rows and its classes.
CASES = {
    "offline": (SmoothedSVC(class_weight={"a": 1.5}, penalty_factor=[0, 1, 1, 1]), 400, 2),
    "stream": (OnlineSmoothedSVC(forgetting=0.999), 400, 2),
    "warming": (OnlineSmoothedSVC(), 40, 2),
    "pairwise": (OnlineSmoothedSVC(method="published", multi_class="ovo", alpha=0.02), 400, 3),
    "levels": (SmoothedSVC(categorical=[3], probability=True, target_ridge=0.1), 400, 3),
    "summed": (OnlineSmoothedSVC(forgetting=0.999), 1200, 2),
    "formula": (SmoothedSVC(formula=FORMULA, alpha=0.002), 400, 2),
    "holding": (OnlineSmoothedSVC(formula=FORMULA), 300, 2),
    "bounded": (SmoothedSVC(loss="logistic", bounds={0: (-0.5, None), 1: (None, 0.5)}), 400, 2),
    "grown": (OnlineSmoothedSVC(loss="logistic", new_levels="add"), 2500, 2),
    "merged": (OnlineSmoothedSVC(target="smoothed"), 1200, 2),
    "grouped": (
        OnlineSmoothedSVC(categorical=[3], probability=True, weight_type="sampling"),
        2000,
        2,
    ),
}
# The first format version that has the case.
SINCE = dict.fromkeys(["levels", "grouped"], 2) | dict.fromkeys(
    ["summed", "formula", "holding", "bounded", "grown", "merged"], 3
)


def rows(case):
    """From RandomState, whose streams NumPy keeps fixed."""
    _, count, classes = CASES[case]
    random = np.random.RandomState(0)
    codes = random.randint(classes, size=count)
    X = random.normal(size=(count, 4)) + np.eye(4)[codes]
    if case in ("formula", "holding", "grown"):
        X = as_frame(X, random)
    elif case in SINCE:
        X[:, 3] = np.digitize(X[:, 3], [-0.5, 0.5])
    return X, np.array(list("abc"))[codes]


def as_frame(X, random):
    """With gaps, text, a declared level that has no rows, dates and durations."""
    levels, hours = ["low", "high", "none"], (1000 * X[:, 3]).astype(np.int64).astype("m8[h]")
    return pd.DataFrame({
        "a": X[:, 0],
        "b": np.where(random.rand(len(X)) < 0.2, np.nan, X[:, 1]),
        "plan": pd.Categorical.from_codes((X[:, 2] > 0) * 1, levels),
        "on": np.datetime64("2020-01-01T00:00:00") + hours,
        "wait": random.randint(5000, size=len(X)).astype("m8[s]") * 60,
    })  # fmt: skip


def extras(case, batch):
    """Further arguments, for the first batch or the second."""
    if case != "grouped":
        return {}
    rows = np.arange(2000)
    return {"sample_weight": 0.5 + rows % 3, "groups": rows // 4 + 500 * batch}


def fit(case):
    """Past their warm-ups, one stream meets a new level and a first gap, and one another stream."""
    (X, y), model = rows(case), CASES[case][0]
    model.fit(X, y, **extras(case, 0))
    if case == "grown":
        later = X[:300].assign(plan=["new", "low", "high"] * 100, a=X.a[:300].mask(X.b.isna()))
        model.partial_fit(later, y[:300])
    if case == "merged":
        model.merge(clone(model).fit(X[::-1] + 0.01, y[::-1]))
    return model


def analyse(model, case):
    """The first result. A stream takes the rows once more."""
    X, y = rows(case)
    if isinstance(model, SmoothedSVC):
        results = model.infer(X, y)
    else:
        results = model.partial_fit(X, y, **extras(case, 1)).infer()
    return results if isinstance(results, Inference) else next(iter(results.values()))


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir()
    for case in CASES:
        model, X = fit(case), rows(case)[0]
        model.save(folder / f"{case}.npz")
        scores = model.decision_function(X[:3]).tolist()
        chances = model.predict_proba(X[:3]).tolist() if hasattr(model, "predict_proba") else None
        result = analyse(model, case)
        expected = {
            "scores": scores,
            "chances": chances,
            "inference": [result.estimate.tolist(), result.stderr.tolist()],
        }
        (folder / f"{case}.json").write_text(json.dumps(expected) + "\n")
