"""Coverage on designs that the paper does not try, and on a long stream of small batches."""

from functools import partial
from itertools import chain, product

from benchmarks import publish
from benchmarks.coverage import paper, trials
from benchmarks.coverage.populations import DESIGNS, TALL_DESIGNS

WIDE, BETWEEN, TALL = [(1000, 150)], [(6000, 100)], [(2000, 20), (10_000, 20)]
HEADINGS = [f"{mode}{part}" for mode in trials.MODES for part in (": nonzero / zero", ", usable")]


def coverage(study, name, source, estimator, signals, width, data=None):
    trial = trials.intervals(source, estimator, trials.some_features(signals, width, 30))
    results = study.run(name, trial, 200, data)
    nonzero, zero = (
        trials.coverage(results, own) for own in (slice(signals), slice(signals, None))
    )
    return [f"{nonzero:.3f} / {zero:.3f}", f"{trials.usable(results):.0%}"], results["hinge"].mean()


def main():
    study, rows = trials.Study("designs", trials.parser(__doc__).parse_args()), []
    settings = chain(
        product(TALL_DESIGNS.items(), TALL),
        product([("5% positives", TALL_DESIGNS["5% positives"])], BETWEEN),
        product(DESIGNS.items(), WIDE),
    )
    for (name, design), (n, p) in settings:
        if study.wants(data := f"{name} n={n} p={p}"):
            given = design.signals, p, data
            (first, hinge), (second, _) = (
                coverage(study, f"{data} {mode}", design.source(name, n, p), estimator, *given)
                for mode, estimator in trials.MODES.items()
            )
            rows.append([name, f"{n:,} x {p}", f"{hinge:.0%}", *first, *second])
            print(*rows[-1], sep=" | ", flush=True)
    if study.wants(name := "Case 1, 500 batches of 20"):
        source = partial(paper.draw, 1, "I", (10_000, 50))
        cells, hinge = coverage(study, name, source, partial(trials.online, batches=500), 5, 50)
        rows.append([name, "10,000 x 50", f"{hinge:.0%}", "", "", *cells])
    for case in filter(lambda case: study.wants(f"Case {case} n=350 p=500"), (1, 2)):
        source, data = partial(paper.draw, case, "II", (350, 500)), f"Case {case} n=350 p=500"
        cells, hinge = coverage(study, data, source, trials.offline, 5, 500)
        rows.append([f"Case {case}", "350 x 500", f"{hinge:.0%}", *cells, "", ""])
    publish.table("designs", ["design", "n x p", "hinge", *HEADINGS], rows, study.complete)


if __name__ == "__main__":
    main()
