"""Write the golden pickles of a new format version. Those of a released version never change.

python tests/golden/make_pickles.py VERSION
"""

import json
import pickle
import sys
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from fastsvm import Estimates, FeatureSets, OnlineSmoothedSVC, SmoothedSVC, clime, svc_path


def rows(count=400, classes=2):
    """From RandomState, whose streams NumPy keeps fixed."""
    random = np.random.RandomState(0)
    codes = random.randint(classes, size=count)
    return random.normal(size=(count, 4)) + np.eye(4)[codes], np.array(list("abc"))[codes]


def table():
    """The same rows with a gap in every tenth, and a column of text."""
    X = rows()[0]
    x, plan = np.where(np.arange(400) % 10, X[:, 1], np.nan), np.where(X[:, 2] > 0, "gold", "basic")
    return pd.DataFrame({"w": X[:, 0], "x": x, "plan": plan})


def objects():
    import dask.array

    from fastsvm.distributed import DaskSmoothedSVC

    X, y = rows()
    offline = SmoothedSVC(class_weight={"a": 1.5}, penalty_factor=[0, 1, 1, 1]).fit(X, y)
    result = offline.infer(X, y, feature_names=list("wxyz"), delta="cv")
    flagged = np.column_stack([X, X[:, 0], (y == "a") & (X[:, 1] > 1)])
    groups = np.arange(400) // 4
    awkward = SmoothedSVC(alpha=0.02).fit(flagged, y).infer(flagged, y, groups=groups)
    frame = table()
    logistic = SmoothedSVC(loss="logistic", formula="bs(w, df=4) + x * plan", alpha=0.01)
    odds = logistic.fit(frame, y).infer(frame, y)
    wide = np.column_stack([X, np.random.RandomState(1).normal(size=(400, 150))])
    return {
        "logistic": odds,
        "ratios": odds.odds_ratios(),
        "formula": logistic.scorer(),
        "holding": OnlineSmoothedSVC(formula="bs(w, df=4) + x * plan").fit(frame, y),
        "scored": SmoothedSVC(alpha=0.05).fit(wide, y).infer(wide, y, features=range(6)),
        "sets": offline.hierarchical_test(X, y),
        "terms": awkward.standardized().sequential().terms(),
        "awkward": awkward.standardized().sequential(),
        "offline": offline,
        "multiclass": SmoothedSVC(multi_class="ovo", alpha=0.02).fit(*rows(classes=3)),
        "stream": OnlineSmoothedSVC(forgetting=0.999).fit(*rows(1200)),
        "warming": OnlineSmoothedSVC().fit(*rows(40)),
        "unfitted": OnlineSmoothedSVC(alpha=0.1),
        "dask": DaskSmoothedSVC(alpha=0.02).fit(dask.array.from_array(X, (100, -1)), y),
        # With no other step, the file depends on as little of scikit-learn as it can.
        "pipeline": make_pipeline("passthrough", SmoothedSVC(alpha=0.02)).fit(X, y),
        "scorer": offline.scorer(),
        "inference": result,
        "band": result.simultaneous(),
        "tuples": (result[0], result.wald_test([0, 1]), svc_path(X, y), clime(np.eye(2), 0.1)[1:]),
    }


def observe(thing):
    """Numbers that an object must give again once it is loaded."""
    if isinstance(thing, tuple):
        return [*thing[0][1:6], *thing[1], *thing[2].coefs[-1]]
    if isinstance(thing, FeatureSets):
        return [number for own in thing for number in (len(own.features), own.pvalue)]
    if isinstance(thing, Estimates):
        return [*thing.estimate, *thing.lower, *thing.upper]
    if getattr(thing, "target", None) == "logistic":
        return [*observe(thing.predict(table()[:3])), *thing.lower, *observe(thing.terms())]
    if isinstance(thing, Mapping):
        return np.ravel(list(thing.values())).tolist()
    if hasattr(thing, "covariance") and thing.aliases:
        return [
            *thing.upper[[1, 2, 3, 5]],
            *thing.contrast({0: 1, 4: 1})[1:6],
            *observe(thing.terms()),
        ]
    if hasattr(thing, "covariance"):
        tables = thing.estimate, thing.lower, thing.pvalue, thing.delta, thing.covariance()
        return [*np.concatenate(tables, axis=None), *thing.intercept[1:6], thing.n_samples]
    if hasattr(thing, "partial_fit") and not hasattr(thing, "coef_"):
        return [thing.alpha]
    width = getattr(thing, "n_features_in_", getattr(thing, "n_features", 4))
    X = rows()[0] if width == 4 else table()
    return np.ravel(getattr(thing, "decision_function", thing)(X[:3])).tolist()


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{sys.argv[1]}" / "pickles"
    folder.mkdir()
    made = objects()
    for name, thing in made.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    (folder / "stream-protocol-0.pickle").write_bytes(pickle.dumps(made["stream"], protocol=0))
    expected = {name: observe(thing) for name, thing in made.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
