"""Find the odd rows of a table, and say why they are odd."""

import numpy as np
from matplotlib import pyplot
from sklearn.datasets import load_digits

import walshkde as wk

images = load_digits(as_frame=True).data > 7
planted = [100, 800, 1500]
images.iloc[planted] = images.to_numpy()[planted, ::-1] ^ np.eye(8, dtype=bool).ravel()

# On sparse rows take criterion="domain": there a log probability mostly counts the ones, so that an
# empty row looks the most familiar of all.
detector = wk.BinaryOutlierDetector(contamination=0.01).fit(images)
oddest = np.argsort(detector.training_scores_)[:5]

print(f"Rows {planted} were turned upside down and struck through. The five oddest:")
for row, why in zip(oddest, detector.explain(images.iloc[oddest], n_columns=2), strict=True):
    print(f"  row {row:4}  p = {why.p_value:.4f}  {why}")

wk.plots.ExplanationDisplay.from_estimator(detector, images.iloc[oddest[:1]])
pyplot.show()
