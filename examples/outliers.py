"""Find odd rows in the training data itself, by how well the other rows predict each."""

import numpy as np
from sklearn.datasets import load_digits

import walshkde as wk

images = load_digits().data > 7
planted = [100, 800, 1500]
images[planted] = images[planted, ::-1] ^ np.eye(8, dtype=bool).ravel()

scores = wk.BinaryKDE().fit(images).loo_score_samples()

print(f"Rows {planted} were turned upside down and struck through.")
print(f"The median row scores {np.median(scores):.1f}. The five lowest:")
for row in np.argsort(scores)[:5]:
    print(f"  row {row:4}  {scores[row]:6.1f}  {'planted' if row in planted else ''}")
