"""From a survey's CSV file, with Likert items, a region and gaps, to synthetic rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import walshkde as wk

SCALE = ["Strongly disagree", "Disagree", "Neutral", "Agree", "Strongly agree"]
ITEMS = ["trusts_doctors", "trusts_news", "trusts_courts", "trusts_police"]


def simulate(path, rows=600):
    """One attitude, which varies by region, lies behind every answer."""
    rng = np.random.default_rng(0)
    region = rng.integers(4, size=rows)
    trust = rng.normal(0.5 * region - 0.75)
    answers = pd.DataFrame({"region": np.array(["North", "East", "South", "West"])[region]})
    for item in ITEMS:
        answers[item] = np.array(SCALE)[np.digitize(rng.normal(trust, 0.6), [-1.5, -0.5, 0.5, 1.5])]
    answers["voted"] = np.where(rng.normal(trust) > 0, "yes", "no")
    answers.mask(rng.random(answers.shape) < 0.05).to_csv(path, index_label="id")


def describe(frame):
    agrees = frame[ITEMS[:2]].dropna().isin(SCALE[3:])
    return (
        f"{agrees[ITEMS[0]].mean():.0%} trust doctors; correlation with trust in the news "
        f"{agrees.corr().iloc[0, 1]:.2f}"
    )


with tempfile.TemporaryDirectory() as folder:
    simulate(Path(folder, "survey.csv"))
    survey = wk.read(Path(folder, "survey.csv"), categorical="auto")

# Words do not say their order. The region has none, and "voted" is binary.
model = wk.BinaryKDE(
    categorical="auto", ordered=dict.fromkeys(ITEMS, SCALE), missing="marginalize", random_state=0
)
synthetic = model.fit(survey.to_frame()).sample(2000, random_state=0)

print(synthetic.head().to_string())
print("real:     ", describe(survey.to_frame()))
print("synthetic:", describe(synthetic))

_, axes = pyplot.subplots(1, 2, figsize=(8, 3.6), sharey=True, layout="constrained")
for ax, frame, name in zip(
    axes, [survey.to_frame(), synthetic], ["real", "synthetic"], strict=True
):
    shares = pd.crosstab(frame[ITEMS[0]], frame[ITEMS[1]], normalize=True).loc[SCALE, SCALE]
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=0.15, origin="lower")
    ax.set(title=name, xlabel=ITEMS[1])
    ax.set_xticks(range(5), SCALE, rotation=30, ha="right")
axes[0].set_yticks(range(5), SCALE)
axes[0].set_ylabel(ITEMS[0])
pyplot.show()
