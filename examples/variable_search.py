"""Find the few columns that matter among 95, then fit a general kernel on a narrow table."""

import numpy as np
from matplotlib import pyplot

import walshkde as wk

rng = np.random.default_rng(0)
X, y = rng.random((2500, 95)) < 0.5, rng.random((2500, 5)) < 0.5
y[:, 2] = X[:, 7] ^ X[:, 40] ^ X[:, 88] ^ (rng.random(2500) < 0.1)
train, test = slice(2000), slice(2000, None)

selector = wk.WalshSelector(20).fit(X[train], y[train])
print("Chosen columns:", *selector.get_support(indices=True))
for term in selector.interactions_[:3]:
    print(f"  response {term.response} with columns {term.columns}: z = {term.z:.1f}")

# The response becomes the last column, and the kernel may use any set of up to four.
rows = np.column_stack([selector.transform(X), y[:, 2]]).astype(float)
kernel = wk.kernels.FourierWalsh(max_order=4)
kde = wk.BinaryKDE(kernel, negative="clip").fit(rows[train])
print("Terms that the kernel kept:", kde.kernel_.shrinkage)

rows[test, -1] = np.nan
guesses = kde.predict_missing(rows[test])[:, -1] > 0.5
right = np.mean(guesses == y[test, 2])
print(f"Response 2 guessed right in {right:.0%} of new rows; the noise allows 90%.")

wk.plots.InteractionsDisplay.from_estimator(selector, top=6)
pyplot.show()
