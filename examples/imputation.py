"""Fill the gaps of a table, beside scikit-learn's nearest neighbours."""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_digits
from sklearn.impute import KNNImputer

import walshkde as wk

truth = load_digits().data > 7
hidden = np.random.default_rng(0).random(truth.shape) < 0.2
X = np.where(hidden, np.nan, truth)
filled = wk.BinaryImputer().fit_transform(X)

print(f"{hidden.sum()} of {hidden.size} cells were hidden. Guessed wrongly:")
for name, guess in (
    ("BinaryImputer", filled),
    ("KNNImputer", KNNImputer().fit_transform(X)),
    ("the column alone", np.nanmean(X, axis=0)),
):
    print(f"  {name:18}{np.mean(((guess > 0.5) != truth)[hidden]):.1%}")

_, axes = pyplot.subplots(3, figsize=(7, 3.2), layout="constrained")
shades = pyplot.colormaps["Greys"].with_extremes(bad="orange")
for ax, (name, rows) in zip(
    axes, {"given": X, "filled": filled, "true": truth}.items(), strict=True
):
    ax.imshow(np.hstack(rows[:8].reshape(-1, 8, 8)), cmap=shades, vmin=0, vmax=1)
    ax.set(xticks=[], yticks=[], ylabel=name)
pyplot.show()
