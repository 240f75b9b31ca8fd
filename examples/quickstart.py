"""Fit simulated rows, and print intervals for the first few features."""

import fastsvm

X, y, truth = fastsvm.datasets.make_simulation(1000, 150, random_state=0)
model = fastsvm.SmoothedSVC().fit(X, y)  # a scikit-learn classifier; tunes itself
print(model.infer(X, y, features=range(7)))  # the first five have a true value of 0.395
