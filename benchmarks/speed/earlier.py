"""Intervals on large data, against an earlier release in another environment."""

import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import scale
from benchmarks.speed.intervals import intervals, mostly_finite
from benchmarks.speed.timing import Match, job

_SERVE = """
import sys, warnings, numpy, scipy.sparse, fastsvm
warnings.simplefilter("ignore")
X = scipy.sparse.load_npz("X.npz") if sys.argv[1] == "sparse" else numpy.load("X.npy")
y = numpy.load("y.npy")
model = fastsvm.SmoothedSVC(alpha=float(sys.argv[2]), n_jobs=2).fit(X, y)
for _ in sys.stdin:
    model.infer(X, y, features=range(100))
    print("done", flush=True)
"""


class Release:
    """A process that holds the rows and its fit, so that only `infer` is timed."""

    def __init__(self, python, X, y, alpha):
        self._folder, kind = tempfile.TemporaryDirectory(), "sparse" * sparse.issparse(X)
        path = Path(self._folder.name)
        sparse.save_npz(path / "X.npz", X, compressed=False) if kind else np.save(path / "X.npy", X)
        np.save(path / "y.npy", y)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        self._process = subprocess.Popen(
            [python, "-c", _SERVE, kind, str(alpha)], cwd=path, **pipes
        )

    def __del__(self):
        self._process.communicate()

    def __call__(self):
        print(file=self._process.stdin, flush=True)
        if self._process.stdout.readline() != "done\n":
            raise RuntimeError("The earlier release has stopped.")


def against_release(make, alpha, paths):
    """Each `alpha` is about the one that cross-validation chooses."""
    if not paths.earlier:
        return None
    X, y = make()
    theirs = Release(paths.earlier, X, y, alpha)
    return Match(
        [intervals(X, y, alpha, features=range(100))], "fastsvm 0.1", [theirs], mostly_finite, 2
    )


job("100 intervals at 40,000 x 600")(
    partial(against_release, partial(scale.dense, 40_000, 600), 0.004)
)
job("100 intervals at 200,000 x 1,000,000")(
    partial(against_release, partial(scale.words, 200_000, 10**6, 2 * 10**7), 0.0064)
)
