"""Fit on rows with gaps, as a survey has, and fill the gaps in."""

import numpy as np
from sklearn.datasets import load_digits

import walshkde as wk

truth = load_digits().data > 7
hidden = np.random.default_rng(0).random(truth.shape) < 0.2
X = np.where(hidden, np.nan, truth)

# These are the training rows, so each must be left out of its own prediction.
filled = wk.BinaryKDE(missing="marginalize").fit(X).predict_missing(X, leave_out=True)

print(f"{hidden.sum()} of {hidden.size} cells were hidden. Guessed wrongly:")
for name, guess in (
    ("from the row's other cells", filled),
    ("by the column alone", np.nanmean(X, 0)),
):
    print(f"  {name:27}{np.mean(((guess > 0.5) != truth)[hidden]):.1%}")
