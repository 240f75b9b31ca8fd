"""Feed damaged model files to the readers. Each must load and work, or raise ValueError.

A third of the cases damage bytes. The others change the header or an array and then fix the
checksum, to reach the checks behind it. Half of those give the columns' encoders values that are
nearly right.
"""

import argparse
import copy
import json
import random
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fastsvm
from fastsvm._storage.archive import write_archive

SEEDS = sorted((Path(__file__).parents[1] / "tests" / "golden").glob("v*/*.npz"))
ENCODED = [x for x in SEEDS if b'"factors"' in x.read_bytes()]
ODD_VALUES = [None, True, -1, 0, 1e308, 10**400, "", "cv", [], [[]], [1, 2], {}, {"array": [1]}]


def damage_bytes(seed, target, rng):
    content = bytearray(seed.read_bytes())
    for _ in range(rng.choice([1, 1, 2, 8])):
        # The zip directory, at the end, is the part that no CRC covers.
        place = rng.randrange(rng.choice([0, len(content) * 7 // 8]), len(content))
        size = rng.choice([1, 1, 4, 50])
        content[place : place + size] = rng.choice([rng.randbytes(size), b"\xff" * size, b"\0"])
    target.write_bytes(content)


def read(path):
    """A file's header and arrays, as `write_archive` takes them."""
    arrays = dict(np.load(path))
    del arrays["checksum"]
    return json.loads(arrays.pop("header").tobytes()), arrays


def damage_content(seed, target, rng):
    header, arrays = read(seed)
    if rng.random() < 0.4:
        name = rng.choice(sorted(arrays))
        array = arrays.pop(name)
        options = [
            array[:-1],
            array.T,
            array[..., :0],
            array.ravel(),
            array * np.nan,
            -array,
            0 * array,
        ]
        if rng.random() < 0.9:
            arrays[name] = rng.choice(options)
    else:
        node = header
        while True:
            key = rng.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not (node[key] and isinstance(node[key], dict | list)) or rng.random() < 0.15:
                break
            node = node[key]
        if rng.random() < 0.2:
            del node[key]
        else:
            node[key] = rng.choice(ODD_VALUES)
    write_archive(target, header, arrays)


def places(node):
    """Every container and key below a node of the header."""
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage_encoders(seed, target, rng):
    """A value from elsewhere among them, or a nearby one, passes the checks on types."""
    header, arrays = read(seed)
    for _ in range(rng.choice([1, 1, 2])):
        found = list(places([header["fields"], header["encoders"], header["held"]]))
        node, key = rng.choice(found)
        options = [copy.deepcopy(x[k]) for x, k in found if type(x[k]) is type(node[key])]
        if isinstance(value := node[key], list):
            options = [rng.choice(options), value[::-1], value[1:], value + value[:1]]
        elif isinstance(value, int | float):
            options = [rng.choice(options), value + 1, value - 1, -value, 10**9 * value]
        node[key] = rng.choice(options)
    write_archive(target, header, arrays)


DAMAGES = (damage_bytes, SEEDS), (damage_content, SEEDS), (damage_encoders, ENCODED)


def use(path):
    scorer = fastsvm.Scorer.load(path)
    X = np.ones((2, scorer.n_features), object)
    for field in scorer._columns.fields:
        usual = {"": 1, "date": "2020-01-01", "duration": "P1D"}
        X[:, field.column] = field.reference if hasattr(field, "others") else usual[field.unit]
    assert np.isfinite(scorer(X)).all()
    scorer(dict(zip(scorer._columns.keys(), X[0], strict=True)))
    model = fastsvm.load(path)
    model.predict(X)
    if model.probability:
        assert np.isfinite(model.predict_proba(X)).all()
    if isinstance(model, fastsvm.OnlineSmoothedSVC):
        groups = ["new", "newer"] if model._model.tally.groups.size else None
        model.partial_fit(X, model.classes_[:2], groups=groups)
        if not groups and scorer._columns.is_plain:
            model.partial_fit(np.ones((1, scorer.n_features)), model.classes_[:1])
        assert np.isfinite(model.coef_).all()
        model.infer(delta=0.2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--cases", type=int, default=10**9)
    parser.add_argument("--first", type=int, default=0, help="the number of the first case")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    deadline, refused, tried = time.monotonic() + arguments.seconds, 0, 0
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder) / "model.npz"
        while tried < arguments.cases and time.monotonic() < deadline:
            rng = random.Random(case := arguments.first + tried)
            damage, seeds = rng.choice(DAMAGES)
            damage(rng.choice(seeds), target, rng)
            tried += 1
            try:
                use(target)
            except ValueError:
                refused += 1
            except Exception as error:
                error.add_note(f"Case {case}.")
                raise
    print(f"{tried} cases: {refused} refused, {tried - refused} usable")


if __name__ == "__main__":
    main()
