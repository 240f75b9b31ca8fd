"""Seeded trials, run on every core and resumed where they were stopped."""

import argparse
import json
import os
import re
import time
import warnings
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.publish import RUNS
from fastsvm import OnlineSmoothedSVC, SmoothedSVC


def parser(description):
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a tenth of the runs; docs stay")
    arguments.add_argument("--only", default="", help="a pattern for the settings to run")
    arguments.add_argument("--jobs", type=int, default=os.cpu_count())
    return arguments


class Study:
    """Each setting's results go to a file, a line for each run. Delete the files to start anew."""

    def __init__(self, name, options):
        self.folder, self.options = RUNS / name, options
        self.complete = not (options.quick or options.only)
        self.folder.mkdir(parents=True, exist_ok=True)

    def wants(self, setting):
        return bool(re.search(self.options.only, setting))

    def run(self, setting, trial, runs, data=None):
        """Every field of `trial(rng)`, stacked over the runs. Equal `data` names share draws."""
        runs = max(runs // 10, 2) if self.options.quick else runs
        path = self.folder / (re.sub(r"\W+", "-", setting) + ".jsonl")
        done = path.read_text().split("\n")[:-1] if path.exists() else []  # less a torn last line
        if len(done) < runs:
            seeds = [(zlib.crc32((data or setting).encode()), run) for run in range(runs)]
            pool = ProcessPoolExecutor(self.options.jobs, initializer=_adopt, initargs=(trial,))
            with pool, path.open("a") as file:
                file.truncate(sum(len(line) + 1 for line in done))
                lines = pool.map(_attempt, seeds[len(done) :])
                for line in tqdm(lines, setting, runs, initial=len(done), leave=False):
                    done.append(line)
                    print(line, file=file, flush=True)
        records = [json.loads(line) for line in done[:runs]]
        return {field: np.array([record[field] for record in records]) for field in records[0]}


def _adopt(trial):
    global _trial  # sent once for each process, since it may hold a whole population
    _trial = trial
    threadpool_limits(1)
    warnings.simplefilter("ignore", UserWarning)


def _attempt(seed):
    record = _trial(np.random.default_rng(seed))
    return json.dumps({field: np.asarray(value).tolist() for field, value in record.items()})


def offline(X, y, features=None, alpha=0.03, **params):
    """The default intervals do not depend on alpha, so its cross-validation is spared."""
    return SmoothedSVC(alpha=alpha, n_jobs=1, **params).fit(X, y).infer(X, y, features=features)


def online(X, y, features=None, batches=20, **params):
    stream = OnlineSmoothedSVC(n_jobs=1, **params)
    for rows in np.array_split(np.arange(y.size), batches):
        stream.partial_fit(X[rows], y[rows], classes=[-1, 1])
    return stream.infer(features=features)


MODES = {"offline": offline, "streamed": online}


def intervals(draw, estimator, features):
    """A trial of `estimator` on `X, y, truths = draw(rng)`, which has the truth for each target."""
    return partial(_intervals, draw, estimator, features)


def _intervals(draw, estimator, features, rng):
    X, y, truths = draw(rng)
    start = time.process_time()
    result = estimator(X, y, features)
    seconds, truth = time.process_time() - start, truths[result.target][features]
    return {
        "time": seconds,
        "error": result.estimate - truth,
        "length": result.upper - result.lower,
        "covered": (result.lower <= truth) & (truth <= result.upper),
        "warned": bool(result.warnings),
        "hinge": result.target == "hinge",
        "found": np.sum(result.adjusted_pvalue() < 0.05),
    }


def coverage(results, part=slice(None)):
    """Among the finite intervals of these features, since an infinite one is no success."""
    return results["covered"][:, part][np.isfinite(results["length"][:, part])].mean()


def length(results, part=slice(None)):
    """Over that of the shortest intervals around these estimates that would cover 95% of the time.
    The median over the features."""
    lengths, errors = results["length"][:, part], np.abs(results["error"][:, part])
    ratios = [
        np.median(own[finite]) / (2 * np.quantile(error[finite], 0.95))
        for own, error in zip(lengths.T, errors.T, strict=True)
        if (finite := np.isfinite(own)).any()
    ]
    return np.median(ratios)


SIMULATED = {"nonzero": "{:.3f}", "zero": "{:.3f}", "length / ideal": "{:.2f}", "usable": "{:.0%}"}


def simulated(results, signals):
    """The fields of SIMULATED, where the first features are the nonzero ones."""
    return {
        "nonzero": coverage(results, slice(signals)),
        "zero": coverage(results, slice(signals, None)),
        "length / ideal": length(results, slice(signals)),
        "usable": usable(results),
        "hinge": results["hinge"].mean(),
    }


def usable(results):
    """The share of intervals that are finite and unwarned."""
    return np.mean(np.isfinite(results["length"]) & ~results["warned"][:, None])


def mean_and_error(values):
    """Over runs, which are independent; the features within one are not."""
    each = values.reshape(len(values), -1).mean(axis=1)
    return each.mean(), each.std(ddof=1) / np.sqrt(each.size)


def shown(values, digits=3):
    return "{:.{d}f} ± {:.{d}f}".format(*mean_and_error(values), d=digits)


def some_features(signals, width, others=25):
    """The leading nonzero coefficients, and zero ones spread evenly over the rest."""
    rest = np.unique(np.linspace(signals, width - 1, others).astype(int))
    return np.append(np.arange(signals), rest)
