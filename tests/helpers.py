import subprocess
import sys
import textwrap

import numpy as np

from fastsvm import OnlineSmoothedSVC


def stream(X, y, size=50, sample_weight=None, model=None, **params):
    model = model or OnlineSmoothedSVC(**params)
    classes = model.classes_ if hasattr(model, "classes_") else np.unique(y)
    for start in range(0, len(y), size):
        rows = slice(start, start + size)
        weight = None if sample_weight is None else sample_weight[rows]
        model.partial_fit(X[rows], y[rows], classes=classes, sample_weight=weight)
    return model


def analyse(estimator, X, y, sample_weight=None, **options):
    """Fit either estimator and infer."""
    estimator.fit(X, y, sample_weight)
    if isinstance(estimator, OnlineSmoothedSVC):
        return estimator.infer(**options)
    return estimator.infer(X, y, sample_weight=sample_weight, **options)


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
