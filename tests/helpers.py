import subprocess
import sys
import textwrap

import numpy as np

from fastsvm import OnlineSmoothedSVC


def stream(X, y, size=50, sample_weight=None, model=None, groups=None, **params):
    model = model or OnlineSmoothedSVC(**params)
    classes = model.classes_ if hasattr(model, "classes_") else np.unique(y)
    for start in range(0, len(y), size):
        rows = slice(start, start + size)
        weight = None if sample_weight is None else sample_weight[rows]
        group = None if groups is None else groups[rows]
        model.partial_fit(X[rows], y[rows], classes=classes, sample_weight=weight, groups=group)
    return model


def analyse(estimator, X, y, sample_weight=None, groups=None, **options):
    """Fit either estimator and infer."""
    estimator.fit(X, y, sample_weight, groups=groups)
    if isinstance(estimator, OnlineSmoothedSVC):
        return estimator.infer(**options)
    return estimator.infer(X, y, sample_weight=sample_weight, groups=groups, **options)


def assert_same(first, second, within=1e-3, order=slice(None), unit=1.0):
    """Equal to a share of a standard error, once `second` is reordered and rescaled."""
    assert first.status.tolist() == second.status[order].tolist()
    known = np.isfinite(first.stderr)
    stderr = first.stderr[known]
    estimate, other = (second.estimate[order] * unit)[known], (second.stderr[order] * unit)[known]
    assert np.max(np.abs(estimate - first.estimate[known]) / stderr) <= within
    assert np.max(np.abs(other / stderr - 1)) <= within


def run_python(code, *arguments, timeout=120):
    """What the code prints in a new interpreter, which must end well."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def logistic_rows(n=2000, p=8, shift=0.0, seed=0):
    """Three features matter. A negative shift makes positives rare."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    return X, np.where(X[:, :3] @ [1, -0.8, 0.6] + shift + rng.logistic(size=n) > 0, 1, -1)


def customers(n=3000, seed=0):
    """A frame with text, numbers and flags. `plan` and `age` matter, and `region` does not."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({
        "age": rng.normal(40, 10, n),
        "plan": rng.choice(["basic", "gold", "silver"], n, p=[0.2, 0.3, 0.5]),
        "calls": rng.poisson(3, n),
        "region": rng.choice(list("nesw"), n, p=[0.1, 0.4, 0.3, 0.2]),
        "online": rng.random(n) < 0.4,
    })  # fmt: skip
    score = 0.08 * (frame.age - 40) + frame.plan.map({"basic": 1, "gold": -1, "silver": 0})
    return frame, np.where(score + rng.logistic(size=n) > 0.3, "left", "kept")


def loans(n=3000, seed=0):
    """A frame with gaps, a date, a duration and text. `age` matters through a curve, and `income`
    differently in each `plan`."""
    import pandas as pd

    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({
        "age": rng.uniform(18, 80, n),
        "income": rng.gamma(9, 5, n),
        "plan": rng.choice(["basic", "gold", "silver"], n, p=[0.2, 0.3, 0.5]),
        "opened": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(30_000, size=n), "h"),
        "wait": pd.to_timedelta(rng.integers(1, 5000, n), "min"),
    })  # fmt: skip
    score = ((frame.age - 50) / 20) ** 2 - 1 + (frame.income - 45) / 15 * (frame.plan != "gold")
    y = np.where(score + (frame.opened.dt.year - 2021) / 2 + rng.logistic(size=n) > 0, 1, -1)
    return frame.assign(income=frame.income.mask(rng.random(n) < 0.15)), y
