"""On four public tables as they come: the size of term tests, and the held-out log loss."""

from functools import partial

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.metrics import log_loss

from benchmarks import publish
from benchmarks.coverage import trials
from examples.tables import NAMES, read_table
from fastsvm import OnlineSmoothedSVC, SmoothedSVC

ROWS = 5000


def null_terms(frame, y, rng):
    """Shuffled copies of four columns, those with the most levels first, join the real ones."""
    rows = rng.integers(y.size, size=ROWS)
    X, levels = frame.iloc[rows], frame.select_dtypes(exclude="number").nunique()
    copied = [*levels.nlargest(4).index, *frame.columns][:4]
    copies = {f"copy {k}": rng.permutation(X[name].to_numpy()) for k, name in enumerate(copied)}
    X = X.assign(**copies)
    terms = SmoothedSVC(alpha=0.03, n_jobs=1).fit(X, y[rows]).infer(X, y[rows]).terms()
    significant = {name: own.pvalue < 0.05 for name, own in terms.items()}
    return {
        "rejected": [significant.pop(name) for name in copies],
        "found": np.mean(list(significant.values())),
    }


def log_losses(frame, y, rng):
    """Over that of CalibratedClassifierCV around the same model, on rows that neither saw."""
    frame = frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), "category"))
    train, test = np.split(rng.permutation(y.size)[: 3 * ROWS], [ROWS])
    stream = OnlineSmoothedSVC(probability=True, n_jobs=1)
    for rows in np.array_split(train, 20):
        stream.partial_fit(frame.iloc[rows], y[rows], classes=[-1, 1])
    models = SmoothedSVC(probability=True, n_jobs=1), CalibratedClassifierCV(SmoothedSVC(n_jobs=1))
    models = stream, *(model.fit(frame.iloc[train], y[train]) for model in models)
    streamed, offline, peer = (
        log_loss(y[test], own.predict_proba(frame.iloc[test])) for own in models
    )
    return {"offline": offline / peer, "streamed": streamed / peer}


def main():
    arguments = trials.parser(__doc__)
    arguments.add_argument("--tables", required=True, help="the folder with the .csv.gz files")
    study, rows = trials.Study("frames", options := arguments.parse_args()), []
    for name in filter(study.wants, NAMES[:4]):
        table = read_table(options.tables, name)
        rejected, found = study.run(f"{name} terms", partial(null_terms, *table), 500).values()
        ratios = study.run(f"{name} log loss", partial(log_losses, *table), 10)
        rows.append([name, *map(trials.shown, (rejected, found, *ratios.values()))])
        print(*rows[-1], rejected.mean(axis=0), sep=" | ", flush=True)
    headings = ["table", "size", "real columns found", "log loss, offline", "log loss, streamed"]
    publish.table("frames", headings, rows, study.complete)


if __name__ == "__main__":
    main()
