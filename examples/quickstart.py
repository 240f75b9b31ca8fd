"""A data frame in, a table of intervals out.

scikit-learn ships the data: 569 breast masses, from Wolberg, Street and Mangasarian (1995).
"""

from sklearn.datasets import load_breast_cancer

import fastsvm

cells = load_breast_cancer(as_frame=True)
X = cells.data[["mean radius", "mean texture", "mean smoothness", "mean symmetry"]]
y = cells.target.map({0: "malignant", 1: "benign"})

model = fastsvm.SmoothedSVC().fit(X, y)  # a scikit-learn classifier; tunes itself
print(model.infer(X, y))
