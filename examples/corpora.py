"""Readers for the real data that the examples and benchmarks use.

Reviews: the Large Movie Review Dataset (Maas et al., 2011).
Stories: Reuters-21578, Distribution 1.0 (David D. Lewis); copyright Reuters, for research only.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import CountVectorizer


def read_reviews(path):
    """Texts and labels of -1 and 1, from an aclImdb folder or a CSV with `label` and `text`."""
    if Path(path).is_dir():
        files = [
            file for side in ("pos", "neg") for file in sorted(Path(path).glob(f"*/{side}/*.txt"))
        ]
        if not files:
            raise ValueError(f"{path} has no files like train/pos/*.txt.")
        labels = [file.parent.name for file in files]
        table = pd.DataFrame({"label": labels, "text": [file.read_text("utf-8") for file in files]})
    else:
        table = _read_table(path, ["label", "text"])
    return table["text"].str.replace("<br />", " ").tolist(), _signs(table)


def read_stories(path):
    """Texts, labels and days in time order, from a CSV with `date`, `label` and `text`."""
    table = _read_table(path, ["date", "label", "text"])
    table = table.assign(date=pd.to_datetime(table["date"], format="ISO8601")).sort_values(
        "date", kind="stable"
    )
    return table["text"].tolist(), _signs(table), table["date"].to_numpy().astype("datetime64[D]")


def read_expression(path):
    """A frame of genes, and labels, from a CSV whose first column is `label`."""
    table = pd.read_csv(path)
    return table.drop(columns="label"), table["label"]


def count_words(texts, size, **options):
    """Counts of the most frequent words, and those words."""
    vectoriser = CountVectorizer(max_features=size, dtype=np.float64, **options)
    return vectoriser.fit_transform(texts).tocsr(), vectoriser.get_feature_names_out()


def _read_table(path, columns):
    return pd.read_csv(
        path, usecols=columns, dtype=str, keep_default_na=False, encoding="utf-8-sig"
    )


def _signs(table):
    if others := set(table["label"]) - {"pos", "neg"}:
        raise ValueError(f"Labels must be pos or neg, not {sorted(others)[:3]}.")
    return np.where(table["label"] == "pos", 1, -1)
