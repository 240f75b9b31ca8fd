"""What each constant and each correction of the default method is for.

Each row changes one thing, on the design where it matters. These are the designs that the method
was tuned on, with seeds of their own; the other studies are its test.
"""

from contextlib import ExitStack, contextmanager
from functools import partial
from unittest.mock import patch

import numpy as np

from benchmarks import publish
from benchmarks.coverage import paper, populations, power, trials, wide
from examples.tables import read_matrix
from fastsvm._debiasing import expansion, score_test, target, terms
from fastsvm._debiasing.methods import corrected
from fastsvm._fitting.constants import CONSTANTS

RUNS = 200


@contextmanager
def constant(name, value):
    usual = getattr(CONSTANTS, name)
    vars(CONSTANTS)[name] = value
    yield
    vars(CONSTANTS)[name] = usual


def replaced(owner, name, make):
    """`make` is given the usual function, and returns the one to use."""
    return partial(patch.object, owner, name, make(getattr(owner, name)))


def zero(usual):
    return lambda *given: 0 * usual(*given)


def without_bias(usual):
    return lambda statistics, gradient: (0 * gradient, 1.0, usual(statistics, gradient)[2])


def never_widened(usual):
    return lambda *given, widen=True: usual(*given, widen=False)


def without_refits(usual):
    return lambda problem, loss, point, l1, feature: point


def unsharpened(usual):
    return lambda target, loss, smoothing: loss


def unspread(usual):
    return lambda rows, curvature, *rest: curvature


def setting(name, value):
    return f"`{name}` = {value:g}", partial(constant, name, value)


# A design, what is changed on it, and how.
CHANGES = [
    ("Gaussian classes", "no score test", replaced(corrected, "score_test_share", zero)),
    ("Gaussian classes", *setting("test_penalty", 0.5)),
    ("Gaussian classes", *setting("remainder", 0)),
    ("prostate's columns", "no refits", replaced(score_test, "_without", without_refits)),
    ("prostate's columns", *setting("test_penalty", 2)),
    ("prostate's columns", *setting("factor_ridge", 0.2)),
    ("prostate's columns", *setting("factor_ridge", 1e6)),
    ("the paper's Case 1", *setting("noise", 0.4)),
    ("the paper's Case 1", *setting("noise", 1.5)),
    ("the paper's Case 1", *setting("tall", 2)),
    ("many true features", "no widening", replaced(expansion.Search, "advance", never_widened)),
    ("many true features", "no leave-one-out", replaced(terms.Leverage, "pull", zero)),
    ("one strong feature", "no sharpening", replaced(target.Target, "sharpen", unsharpened)),
    ("weak features", "no flat middle", replaced(corrected, "_flat_middle", zero)),
    ("weak features, streamed", "no flat middle", replaced(corrected, "_flat_middle", zero)),
    ("10% positives", *setting("remainder", 0)),
    ("5% positives", "no second-order bias", replaced(corrected, "_second_order", without_bias)),
    ("spambase", *setting("tall", 20)),
    ("spambase", "no half row", replaced(corrected, "_half_row", zero)),
    ("spambase", "no stale curvature", replaced(corrected, "_stale", zero)),
    ("spambase, streamed", "no stale curvature", replaced(corrected, "_stale", zero)),
    ("spambase, streamed", "no spreading", replaced(terms, "spread", unspread)),
    ("spambase, streamed", *setting("window", 0.3)),
    ("spambase, streamed", *setting("short", 100)),
]


def designs(folder):
    """Each one's rows, its estimator, and the features to cover if those are not the true ones."""
    genes, spam = wide.read_wide(folder, "prostate")[0], read_matrix(folder, "spambase")
    spam = populations.Corpus.of("spambase", *spam)
    strongest = spam.strongest_first("smoothed")[:5]

    def rare(name, n, p):
        return (populations.DESIGNS | populations.TALL_DESIGNS)[name].source(name, n, p)

    return {
        "Gaussian classes": ("80 x 300", partial(wide.gaussian_classes, 80, 300, 3, 1.5, 0)),
        "prostate's columns": ("102 x 300", partial(wide.real_columns, genes, 102, 300, 3, 2.5)),
        "the paper's Case 1": ("1,500 x 400", partial(paper.draw, 1, "II", (1500, 400))),
        "many true features": ("350 x 700", partial(wide.gaussian_classes, 350, 700, 15, 0.7, 0)),
        "one strong feature": ("5,000 x 60", partial(wide.logistic_labels, 5000, 60, 1, 2, 0)),
        "weak features": ("1,500 x 5", partial(wide.logistic_labels, 1500, 5, 1, 0.12, 0)),
        "weak features, streamed": (
            "9,000 x 40",
            partial(wide.logistic_labels, 9000, 40, 2, 0.07, 0),
            _streamed,
        ),
        "10% positives": ("800 x 200", rare("10% positives", 800, 200)),
        "5% positives": ("5,000 x 60", rare("5% positives", 5000, 60)),
        "spambase": ("2,000 x 57", partial(spam, 2000), trials.offline, strongest),
        "spambase, streamed": ("6,000 x 57", partial(spam, 6000), _streamed, strongest),
    }


def _streamed(X, y):
    return trials.online(X, y, batches=60)


def trial(changes, draw, estimator=trials.offline, shown=None, *, rng):
    X, y, truths = draw(rng)
    with ExitStack() as stack:
        for change in changes:
            stack.enter_context(CHANGES[change][2]())
        result = estimator(X, y)
    truth = truths[result.target]
    true = np.abs(truth) > 1e-9
    shown = true if shown is None else shown
    return power.errors(result.pvalue, true, *power.finds(result)) | {
        "covered": ((result.lower <= truth) & (truth <= result.upper))[shown],
        "length": (result.upper - result.lower)[shown] / np.abs(truth[shown]),
    }


def cells(results):
    rates = power.rates(results) if np.isfinite(results["size"]).all() else [""] * 4
    return [*rates, f"{trials.coverage(results):.3f}", f"{np.median(results['length']):.2f}"]


def _call(function, rng):
    return function(rng=rng)


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--data", required=True, help="a folder with prostate and spambase")
    options = arguments.parse_args()
    study, rows = trials.Study("ablation", options), []
    for name, (size, *design) in designs(options.data).items():
        own = {label: [k] for k, (where, label, _) in enumerate(CHANGES) if where == name}
        for label, changes in ({"the default": []} | own).items():
            if study.wants(setting := f"{name}, {label}"):
                run = partial(_call, partial(trial, changes, *design))
                results = study.run(setting, run, RUNS, f"ablation, {name}")
                rows.append([f"{name}, {size}" * (not changes), label, *cells(results)])
                print(*rows[-1], sep=" | ", flush=True)
    headings = (
        "design",
        "change",
        "power",
        "FDR",
        "FWER",
        "size",
        "coverage",
        "length / coefficient",
    )
    publish.table("ablation", headings, rows, study.complete)


if __name__ == "__main__":
    main()
