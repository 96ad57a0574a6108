"""Fill the gaps of a table, beside scikit-learn's nearest neighbours."""

import numpy as np
from sklearn.datasets import load_digits
from sklearn.impute import KNNImputer

import walshkde as wk

truth = load_digits().data > 7
hidden = np.random.default_rng(0).random(truth.shape) < 0.2
X = np.where(hidden, np.nan, truth)

print(f"{hidden.sum()} of {hidden.size} cells were hidden. Guessed wrongly:")
for name, guess in (
    ("BinaryImputer", wk.BinaryImputer().fit_transform(X)),
    ("KNNImputer", KNNImputer().fit_transform(X)),
    ("the column alone", np.nanmean(X, axis=0)),
):
    print(f"  {name:18}{np.mean(((guess > 0.5) != truth)[hidden]):.1%}")
