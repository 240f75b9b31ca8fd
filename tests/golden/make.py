"""Write the golden files of a new format version. Those of a released version never change."""

import json
from pathlib import Path

import numpy as np

from fastsvm import Inference, OnlineSmoothedSVC, SmoothedSVC
from fastsvm._storage.migration import FORMAT_VERSION

# The estimator, its rows and its classes.
CASES = {
    "offline": (SmoothedSVC(class_weight={"a": 1.5}, penalty_factor=[0, 1, 1, 1]), 400, 2),
    "stream": (OnlineSmoothedSVC(forgetting=0.999), 400, 2),
    "warming": (OnlineSmoothedSVC(), 40, 2),
    "pairwise": (OnlineSmoothedSVC(method="published", multi_class="ovo", alpha=0.02), 400, 3),
}


def rows(case):
    """From RandomState, whose streams NumPy keeps fixed."""
    _, count, classes = CASES[case]
    random = np.random.RandomState(0)
    codes = random.randint(classes, size=count)
    return random.normal(size=(count, 4)) + np.eye(4)[codes], np.array(list("abc"))[codes]


if __name__ == "__main__":
    folder = Path(__file__).parent / f"v{FORMAT_VERSION}"
    folder.mkdir()
    for case, (model, _, _) in CASES.items():
        X, y = rows(case)
        model.fit(X, y).save(folder / f"{case}.npz")
        scores = model.decision_function(X[:3]).tolist()
        results = (
            model.infer(X, y) if isinstance(model, SmoothedSVC) else model.partial_fit(X, y).infer()
        )
        result = results if isinstance(results, Inference) else next(iter(results.values()))
        expected = {
            "scores": scores,
            "inference": [result.estimate.tolist(), result.stderr.tolist()],
        }
        (folder / f"{case}.json").write_text(json.dumps(expected) + "\n")
