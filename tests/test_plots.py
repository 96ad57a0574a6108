import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from support import naive
from walshkde import BinaryKDE, BinaryOutlierDetector, WalshSelector, loo_risk, plots
from walshkde.kernels import AitchisonAitken, RadialWalsh, WeightedAitchisonAitken

FRAME = pd.DataFrame(naive.clustered_rows(100, 3), columns=["a", "$b^$", "c"])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def labels(display):
    display.figure_.canvas.draw()
    return [label.get_text() for label in display.ax_.get_yticklabels()]


def test_risk_path():
    kernels = [AitchisonAitken(flip) for flip in (0.1, 0.3)]
    line = plots.RiskPathDisplay.from_kernels(kernels, FRAME).line_
    assert_allclose(line.get_xydata(), [[k.flip, float(loo_risk(k, FRAME))] for k in kernels])
    wide = plots.RiskPathDisplay.from_kernels(kernels, naive.random_rows(5, 9000), risk="se")
    assert np.diff(wide.line_.get_ydata())[0] < -100


def test_column_weights():
    kde = BinaryKDE(WeightedAitchisonAitken([0.4, 0.1, 0])).fit(FRAME)
    display = plots.ColumnWeightsDisplay.from_estimator(kde, top=2)
    assert labels(display) == ["c (infinite)", "$b^$"]
    assert display.bars_[1].get_width() == pytest.approx(np.log(9))
    with pytest.raises(ValueError, match="no single weight"):
        plots.ColumnWeightsDisplay.from_estimator(BinaryKDE(RadialWalsh([1])).fit(FRAME))


def test_interactions():
    X = naive.random_rows(200, 6, density=0.5)
    selector = WalshSelector().fit(X, X[:, 1] ^ X[:, 4])
    assert labels(plots.InteractionsDisplay.from_estimator(selector))[0] == "y0 ~ x1 * x4"


def test_an_explanation():
    X = naive.survey(100, 12)[0]
    detector = BinaryOutlierDetector().fit(X)
    display, (told,) = (
        plots.ExplanationDisplay.from_estimator(detector, X[:1], top=4),
        detector.explain(X[:1], 4),
    )
    assert_allclose([bar.get_width() for bar in display.bars_], -np.log(told.probabilities))
    assert (
        display.ax_.get_yticklabels()[0].get_text()
        == f"column {told.columns[0]} = {told.values[0]}"
    )
