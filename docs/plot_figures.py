"""Draws the figures of the page on answering questions, into the folder of this file."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_digits

import walshkde as wk

X, y = load_digits(return_X_y=True, as_frame=True)
X = X > 7
figure, (path, weights, terms) = pyplot.subplots(1, 3, figsize=(14, 3.8), layout="constrained")

flips = map(wk.kernels.AitchisonAitken, np.linspace(0.02, 0.3, 29).round(2))
wk.plots.RiskPathDisplay.from_kernels(flips, X, ax=path)
model = wk.BinaryKDEClassifier(wk.kernels.WeightedAitchisonAitken()).fit(X, y)
wk.plots.ColumnWeightsDisplay.from_estimator(model, top=12, ax=weights)
wk.plots.InteractionsDisplay.from_estimator(
    wk.WalshSelector().fit(X, (y % 2).rename("odd")), ax=terms
)
figure.savefig(Path(__file__).with_name("displays.png"), dpi=80)
