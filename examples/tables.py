"""Readers for five public tables, as CSV files whose first column is `label`.

adult: UCI Adult, Becker and Kohavi 1996. bank: UCI Bank Marketing, Moro, Cortez and Rita.
credit_default: UCI Default of Credit Card Clients, Yeh and Lien 2009. telco: IBM's sample data on
a fictional company. spambase: UCI Spambase, Hopkins, Reeber, Forman and Suermondt 1999.
"""

from pathlib import Path

import numpy as np
import pandas as pd

NAMES = "adult", "bank", "credit_default", "telco", "spambase"


def read_table(folder, name):
    """The frame of features, and labels of -1 and 1 in which the rarer class is positive."""
    table = pd.read_csv(Path(folder) / f"{name}.csv.gz")
    if name == "telco":  # new customers have a blank for their total
        table["TotalCharges"] = pd.to_numeric(table["TotalCharges"], errors="coerce").fillna(0)
    label = table.pop("label")
    return table, np.where(label == label.value_counts().idxmin(), 1, -1)


def read_matrix(folder, name):
    """The same as a matrix of full rank; adult loses three columns."""
    table, y = read_table(folder, name)
    unwanted = ["education", "native_country", "fnlwgt"] if name == "adult" else []
    return as_matrix(table.drop(columns=unwanted)), y


def as_matrix(table):
    """Text becomes indicators against its most frequent level, without levels under 0.5%. Gaps in
    numbers are filled with the median, and flagged if they are that common. Aliases are dropped."""
    columns = []
    for _, column in table.items():
        if pd.api.types.is_numeric_dtype(column):
            gaps = column.isna()
            columns += [column.fillna(column.median()), *[gaps] * bool(gaps.mean() >= 0.005)]
        else:
            column = column.fillna("")
            shares = column.value_counts(normalize=True).iloc[1:]
            columns += [column == level for level in shares.index[shares >= 0.005]]
    X = np.column_stack(columns).astype(float)
    X = X[:, X.std(axis=0) > 0]
    independent = np.abs(np.linalg.qr((X - X.mean(0)) / X.std(0), "r").diagonal()) > 1e-6
    return np.ascontiguousarray(X[:, independent])
