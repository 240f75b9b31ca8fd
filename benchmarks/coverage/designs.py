"""Coverage on designs that the paper does not try, and on a long stream of small batches."""

from functools import partial
from itertools import chain, product

from benchmarks import publish
from benchmarks.coverage import paper, trials
from benchmarks.coverage.populations import DESIGNS, TALL_DESIGNS

WIDE, BETWEEN, TALL = [(1000, 150)], [(6000, 100)], [(2000, 20), (10_000, 20)]


def settings():
    """Names, shapes, draws, the number of nonzero coefficients, and the estimators by mode."""
    for (name, design), (n, p) in chain(
        product(TALL_DESIGNS.items(), TALL),
        product([("5% positives", TALL_DESIGNS["5% positives"])], BETWEEN),
        product(DESIGNS.items(), WIDE),
    ):
        yield f"{name} n={n} p={p}", p, design.source(name, n, p), design.signals, trials.MODES
    long = {"streamed": partial(trials.online, batches=500)}
    yield "Case 1, 500 batches of 20", 50, partial(paper.draw, 1, "I", (10_000, 50)), 5, long
    for case in 1, 2:
        source = partial(paper.draw, case, "II", (350, 500))
        yield f"Case {case} n=350 p=500", 500, source, 5, {"offline": trials.offline}


def records(study):
    for name, width, source, signals, modes in settings():
        for mode, estimator in modes.items() if study.wants(name) else ():
            trial = trials.intervals(source, estimator, trials.some_features(signals, width, 30))
            results = study.run(f"{name} {mode}" if len(modes) > 1 else name, trial, 200, name)
            yield {"design": name, "mode": mode, **trials.simulated(results, signals)}


def main():
    study = trials.Study("designs", trials.parser(__doc__).parse_args())
    found = publish.as_they_come(records(study))
    publish.summary("designs", found, "mode", trials.SIMULATED, study.complete)


if __name__ == "__main__":
    main()
