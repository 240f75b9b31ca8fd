"""Coverage on designs that the paper does not try, and on a long stream of small batches."""

from functools import partial
from itertools import product

from benchmarks import publish
from benchmarks.coverage import paper, trials
from benchmarks.coverage.populations import DESIGNS

SHAPES = (1000, 150), (2000, 400)
# Intervals do not depend on alpha, so its cross-validation is spared.
MODES = {"offline": partial(trials.offline, alpha=0.03), "online": trials.online}
HEADINGS = [f"{mode}, {group}" for mode in MODES for group in ("nonzero", "zero")]


def coverage(study, name, source, estimator, signals, width, data=None):
    trial = trials.intervals(source, estimator, trials.some_features(signals, width, 30))
    covered = trials.covered(study.run(name, trial, 200, data))
    return [trials.shown(covered[:, :signals]), trials.shown(covered[:, signals:])]


def main():
    study, rows = trials.Study("designs", trials.parser(__doc__).parse_args()), []
    for (name, design), (n, p) in product(DESIGNS.items(), SHAPES):
        if study.wants(data := f"{name} n={n} p={p}"):
            source = partial(design.source(name), n, p)
            rows.append([name, f"{n}, {p}"])
            for mode, estimator in MODES.items():
                setting = f"{data} {mode}"
                rows[-1] += coverage(study, setting, source, estimator, design.signals, p, data)
    if study.wants(name := "Case 1, 500 batches of 20"):
        source, stream = (
            partial(paper.draw, 1, "I", (10_000, 50)),
            partial(trials.online, batches=500),
        )
        rows.append([name, "10000, 50", "", "", *coverage(study, name, source, stream, 5, 50)])
    publish.table("designs", ["design", "n, p", *HEADINGS], rows, study.complete)


if __name__ == "__main__":
    main()
