"""Time each job beside its peer, and write the table and chart."""

import argparse
import json
import os
import re
import warnings

from matplotlib import pyplot

from benchmarks import publish
from benchmarks.speed import calls, earlier, fits, glmnet, intervals, timing  # noqa: F401


def ratio_text(ratio):
    number = max(ratio, 1 / ratio)
    return f"{number:,.{int(number < 20)}f}x {'as fast' if ratio >= 1 else 'the time'}"


def report(found, write):
    ratios = [theirs / ours for ours, _, theirs, _ in found.values()]
    rows = [
        [name, threads, publish.duration(ours), peer, publish.duration(theirs), ratio_text(ratio)]
        for (name, (ours, peer, theirs, threads)), ratio in zip(found.items(), ratios, strict=True)
    ]
    publish.table(
        "speed", ["job", "threads", "fastsvm", "against", "its time", "ratio"], rows, write
    )
    drawing, ax = pyplot.subplots(figsize=(10, 0.8 + 0.27 * len(rows)), layout="constrained")
    labels = [f"{row[0]}  ({row[3]})" for row in rows]
    colours = ["C0" if ratio >= 1 else "C1" for ratio in ratios]
    ax.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colours)
    for place, ratio in enumerate(ratios):
        ax.text(1.15 * max(ratio, 1), place, ratio_text(ratio), va="center")
    ax.set(
        xscale="log",
        xlim=(min(ratios) / 2, 20 * max(ratios)),
        xlabel="the other's time over fastsvm's",
    )
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.spines[["top", "right"]].set_visible(False)
    publish.figure("speed", drawing, write)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reviews", help="a CSV, or the aclImdb folder")
    parser.add_argument("--stories", help="Reuters, as a CSV")
    parser.add_argument("--leukemia", help="Golub et al.'s data, as a CSV")
    parser.add_argument("--wide", help="the folder with prostate, arcene and pcmac, as .npz")
    parser.add_argument("--tables", help="the folder with adult.csv.gz")
    parser.add_argument("--earlier", help="a Python that has fastsvm 0.1")
    parser.add_argument("--only", default="", help="a pattern for the jobs to run; others are kept")
    parser.add_argument("--seconds", type=float, default=6, help="of repeats for each job")
    options, path = parser.parse_args(), publish.RUNS / "speed.json"
    warnings.simplefilter("ignore")
    os.environ["OMP_PROC_BIND"] = "false"  # or importing adelie pins the whole process to one core
    publish.RUNS.mkdir(exist_ok=True)
    found = json.loads(path.read_text()) if options.only and path.exists() else {}
    for name, prepare in timing.JOBS.items():
        if re.search(options.only, name) and (match := prepare(options)):
            ours, theirs = timing.run(match, options.seconds)
            found[name] = ours, match.peer, theirs, match.threads
            print(
                name,
                *map(publish.duration, (ours, theirs)),
                ratio_text(theirs / ours),
                sep=" | ",
                flush=True,
            )
            path.write_text(json.dumps(found))
    if found.keys() >= timing.JOBS.keys():
        report({name: found[name] for name in timing.JOBS}, write=True)


if __name__ == "__main__":
    main()
