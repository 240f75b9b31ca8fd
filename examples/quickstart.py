"""A data frame in, a table of intervals out."""

import numpy as np
import pandas as pd

import fastsvm

rng = np.random.default_rng(0)
X = pd.DataFrame({"months": rng.integers(1, 72, 4000), "calls": rng.poisson(2, 4000)})
X["plan"] = rng.choice(["monthly", "yearly", "prepaid"], 4000, p=[0.5, 0.3, 0.2])
left = 1 - 0.03 * X.months - 1.5 * (X.plan == "yearly") + rng.logistic(size=4000) > 0

model = fastsvm.SmoothedSVC().fit(X, left)  # a scikit-learn classifier; tunes itself
print(model.infer(X, left))
