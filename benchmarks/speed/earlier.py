"""Intervals on large data, against an earlier release in another environment."""

from functools import partial

import numpy as np
from scipy import sparse

from benchmarks import scale
from benchmarks.speed.intervals import intervals, mostly_finite
from benchmarks.speed.process import Process
from benchmarks.speed.timing import Match, job

_SERVE = """
import sys, warnings, numpy, scipy.sparse, fastsvm
warnings.simplefilter("ignore")
for line in sys.stdin:
    exec(line)
    print("done", flush=True)
"""


def fitted_release(python, X, y, alpha):
    release = Process(python, "-c", _SERVE)
    np.save(release.folder / "y.npy", y)
    if sparse.issparse(X):
        sparse.save_npz(release.folder / "X.npz", X, compressed=False)
        release.run('X = scipy.sparse.load_npz("X.npz")')
    else:
        np.save(release.folder / "X.npy", X)
        release.run('X = numpy.load("X.npy")')
    release.run('y = numpy.load("y.npy")')
    release.run(f"model = fastsvm.SmoothedSVC(alpha={alpha}, n_jobs=2).fit(X, y)")
    return release


def against_release(make, alpha, paths):
    """Each `alpha` is about the one that cross-validation chooses."""
    if not paths.earlier:
        return None
    X, y = make()
    release = fitted_release(paths.earlier, X, y, alpha)
    theirs = partial(release.run, "model.infer(X, y, features=range(100))")
    return Match(
        [intervals(X, y, alpha, features=range(100))], "fastsvm 0.1", [theirs], mostly_finite, 2
    )


job("100 intervals at 40,000 x 600")(
    partial(against_release, partial(scale.dense, 40_000, 600), 0.004)
)
job("100 intervals at 200,000 x 1,000,000")(
    partial(against_release, partial(scale.words, 200_000, 10**6, 2 * 10**7), 0.0064)
)
