"""Stream news stories day by day, stop and resume half way, and watch six terms.

    python -m examples.stories PATH [--figure stream.png]

PATH is a CSV of Reuters-21578 with `date`, `label` (pos or neg) and `text`.
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
from matplotlib import pyplot

import fastsvm
from examples.corpora import count_words, read_stories


def follow(X, y, days, words, watched):
    """The stream after the last day, and the watched terms' intervals at the end of each."""
    stream, looks, calendar = fastsvm.OnlineSmoothedSVC(target_ridge=0.3), [], np.unique(days)
    for day in calendar:
        stream.partial_fit(X[days == day], y[days == day], classes=[-1, 1])
        looks.append(stream.infer(features=watched, feature_names=words))
        if day == calendar[calendar.size // 2]:
            with tempfile.TemporaryDirectory() as folder:
                stream.save(Path(folder) / "stream.npz")
                stream = fastsvm.load(Path(folder) / "stream.npz")
    return stream, looks


def compare(name, online, offline):
    both = (online.status == "ok") & (offline.status == "ok")
    gap = np.abs(online.estimate - offline.estimate)[both] / offline.stderr[both]
    length = np.median(online.stderr[both] / offline.stderr[both])
    print(
        f"{name}: {both.sum()} terms lie {np.median(gap):.2f} offline standard errors from the "
        f"offline estimates in the median, {np.quantile(gap, 0.95):.2f} at the 95th percentile "
        f"and {gap.max():.2f} at most; intervals are {length:.2f} times as long."
    )


def draw(looks, watched, path):
    figure, axes = pyplot.subplots(2, 3, sharex=True, figsize=(11, 5.5), layout="constrained")
    for term, ax in zip(watched, axes.flat, strict=False):
        fastsvm.plot.trajectories(looks, features=[term], times=range(1, len(looks) + 1), ax=ax)
    figure.supxlabel("days with stories", size="medium")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("path")
    parser.add_argument("--figure", default="stream.png")
    options = parser.parse_args()
    warnings.simplefilter("ignore", fastsvm.InferenceWarning)  # the printed table repeats them
    texts, y, days = read_stories(options.path)
    X, words = count_words(texts, 500, ngram_range=(1, 2), stop_words="english")
    X = X.log1p()

    offline = fastsvm.SmoothedSVC(target_ridge=0.3).fit(X, y).infer(X, y, feature_names=words)
    order = np.argsort(offline.estimate / offline.stderr)
    watched = words[[*order[:-4:-1], *order[:3]]].tolist()
    stream, looks = follow(X, y, days, words, watched)
    print(looks[-1])
    draw(looks, watched, options.figure)

    for text in offline.warnings:
        print("Offline warning:", text)
    compare("In time order", stream.infer(), offline)
    rows = np.random.default_rng(0).permutation(y.size)
    compare("Shuffled", follow(X[rows], y[rows], days, words, [])[0].infer(), offline)


if __name__ == "__main__":
    main()
