"""Run the speed benchmarks, and write their table and chart. Other arguments go to pytest."""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from benchmarks import publish

# The job, its description, the peer, our side, and the target for the peer's time over ours.
ROWS = [
    ("dense 15", "dense fit, about 15 nonzeros", "skglm", "fastsvm", 3),
    ("dense 300", "dense fit, about 300 nonzeros", "skglm", "fastsvm", 3),
    ("sparse", "sparse fit, reviews", "skglm", "fastsvm", 5),
    ("sparse", "sparse fit, reviews", "liblinear", "fastsvm", 1),
    ("cv", "5-fold CV", "skglm", "fastsvm", 5),
    ("clime", "CLIME, a column", "HiGHS", "fastsvm", 1500),
    ("clime", "CLIME, a column", "HiGHS, textbook form", "fastsvm", 1500),
    ("clime", "CLIME, a column", "pyprimal", "fastsvm", None),
    ("clime", "CLIME, two threads against one", "fastsvm", "fastsvm, 2 threads", 1.7),
    ("intervals", "tuned fit and all intervals, two threads", "hidimstat", "fastsvm", 15),
    ("gram", "both Gram matrices", "dsyrk", "fastsvm", 1 / 1.1),
    ("batch", "partial_fit, 100 x 600", "dsyrk", "fastsvm", 1 / 2.5),
    ("row", "partial_fit, 1 x 100", "SGDClassifier", "fastsvm", 3),
    ("score", "score one row", "ndarray.dot", "fastsvm", 2),
    ("dense 15", "FISTA, about 15 nonzeros", "skglm", "fastsvm FISTA", None),
    ("dense 300", "FISTA, about 300 nonzeros", "skglm", "fastsvm FISTA", None),
    ("dense 15", "dense fit against the exact hinge", "HiGHS", "fastsvm", None),
    ("path", "path of 50 alphas against a logistic one", "celer", "fastsvm", None),
    ("start", "import and first fit", "skglm", "import and first fit", None),
]


def ratio_text(ratio):
    return f"{ratio:,.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


def report(times, write):
    median = {key: np.median(samples) for key, samples in times.items()}
    rows = [row for row in ROWS if {(row[0], row[2]), (row[0], row[3])} <= median.keys()]
    ratios = [median[job, peer] / median[job, ours] for job, _, peer, ours, _ in rows]
    cells = []
    for (job, text, peer, ours, target), ratio in zip(rows, ratios, strict=True):
        own, theirs = (publish.duration(median[job, side]) for side in (ours, peer))
        goal = ratio_text(target) + ", **missed**" * int(ratio < target) if target else ""
        cells.append([text, own, peer, theirs, ratio_text(ratio), goal])
    publish.table(
        "speed", ["job", "fastsvm", "peer", "its time", "speed-up", "target"], cells, write
    )
    cells = [
        [
            side if job == "start" else f"score one row, {side}",
            *map(publish.duration, np.quantile(samples, [0.5, 0.99])),
        ]
        for (job, side), samples in times.items()
        if job == "score" or (job == "start" and side.startswith("import"))
    ]
    cells = [row if row[0].startswith("score") else [*row[:2], ""] for row in cells]
    publish.table("latency", ["", "p50", "p99"], cells, write)

    drawing, ax = pyplot.subplots(figsize=(9, 6), layout="constrained")
    labels = [f"{text}  ({peer})" for _, text, peer, _, _ in rows]
    bars = ax.barh(
        labels, np.array(ratios) - 1, left=1, color=["C0" if r >= 1 else "C1" for r in ratios]
    )
    for bar, ratio, row in zip(bars, ratios, rows, strict=True):
        middle = bar.get_y() + bar.get_height() / 2
        ax.text(1.12 * max(ratio, 1, row[4] or 1), middle, ratio_text(ratio), va="center")
        ax.plot(row[4] or np.nan, middle, "k|", ms=14)
    ax.set(
        xscale="log",
        xlim=(0.1, 4 * max(ratios, default=1)),
        xlabel="the peer's time over fastsvm's; ticks mark the targets",
    )
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    publish.figure("speed", drawing, write)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reviews", help="the reviews, as a CSV or the aclImdb folder")
    arguments, rest = parser.parse_known_args()
    publish.RUNS.mkdir(exist_ok=True)
    output = publish.RUNS / "speed.json"
    options = [
        "-q",
        "-Wignore",
        "--benchmark-quiet",
        f"--benchmark-json={output}",
        f"--reviews={arguments.reviews or ''}",
    ]
    status = pytest.main([str(Path(__file__).parent / "bench_jobs.py"), *options, *rest])
    times = {
        (run["group"], run["extra_info"]["side"]): np.array(run["stats"]["data"])
        / run["extra_info"]["per"]
        for run in json.loads(output.read_text())["benchmarks"]
    }
    report(times, write=status == 0 and bool(arguments.reviews) and not rest)
    return status


if __name__ == "__main__":
    sys.exit(main())
