"""Rank a library of fingerprints by the chance that each molecule is active.

The molecules are simulated: each is a scaffold's bits plus a few of its own, and some scaffolds are
mostly active. Real fingerprints, as a sparse matrix, go in the same way.
"""

import numpy as np
from matplotlib import pyplot
from scipy import sparse

import walshkde as wk

rng = np.random.default_rng(0)
molecules, bits, scaffolds = 6000, 2048, 150
scaffold = rng.integers(scaffolds, size=molecules)
shared = (rng.random((scaffolds, bits)) < 0.01)[scaffold] & (rng.random((molecules, bits)) < 0.5)
fingerprints = sparse.csr_array(shared | (rng.random((molecules, bits)) < 0.01))
active = rng.random(molecules) < np.where(scaffold < 8, 0.7, 0.01)
assayed, library = slice(1500), slice(1500, None)

model = wk.BinaryKDEClassifier().fit(fingerprints[assayed], active[assayed])
chances = model.predict_proba(fingerprints[library])[:, 1]

picks = np.argsort(-chances)[:100]
print(f"Actives in the library:       {active[library].mean():.0%}")
print(f"Actives among the top 100:    {active[library][picks].mean():.0%}")
print(f"The model expected:           {chances[picks].mean():.0%}")

ranked = np.argsort(-chances)[:600]
_, ax = pyplot.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(np.cumsum(active[library][ranked]), label="found")
ax.plot(np.cumsum(chances[ranked]), "--", label="expected by the model")
ax.plot(np.arange(1, 601) * active[library].mean(), ":", label="picking at random")
ax.set(xlabel="molecules picked", ylabel="actives")
ax.legend()
pyplot.show()
