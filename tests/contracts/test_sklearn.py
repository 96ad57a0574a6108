import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Binarizer
from sklearn.utils.estimator_checks import parametrize_with_checks

from support import naive
from walshkde import (
    BinaryImputer,
    BinaryKDE,
    BinaryKDEClassifier,
    BinaryOutlierDetector,
    BitMatrix,
    ChainKDE,
    WalshSelector,
)
from walshkde.kernels import AitchisonAitken, Tree

CHECKS = parametrize_with_checks(
    [
        BinaryKDE(binarize=0.5),
        BinaryKDE(AitchisonAitken(), binarize=0.5, missing="marginalize"),
        BinaryKDE(Tree(), binarize=0.5),
        BinaryKDEClassifier(binarize=0.5),
        BinaryImputer(binarize=0.5),
        BinaryOutlierDetector(binarize=0.5),
        BinaryOutlierDetector(criterion="domain", binarize=0.5),
        ChainKDE(binarize=0.5),
        WalshSelector(2, binarize=0.5),
    ]
)


# Listed, since scikit-learn 1.6 gives a generator, which pytest deprecates.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::walshkde.DuplicateRowsWarning")
@pytest.mark.parametrize(CHECKS.args[0], list(CHECKS.args[1]), **CHECKS.kwargs)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [np.array, BitMatrix])
def test_grid_search_reaches_kernel_parameters(kind):
    search = GridSearchCV(BinaryKDE(AitchisonAitken()), {"kernel__flip": [1e-6, 0.1, 0.5]}, cv=3)
    assert search.fit(kind(naive.clustered_rows(90, 30))).best_params_ == {"kernel__flip": 0.1}


def test_pipeline_and_clone():
    X = naive.clustered_rows(40, 6)
    pipeline = clone(make_pipeline(Binarizer(threshold=2), BinaryKDE())).fit(5.0 * X)
    assert pipeline.score(5.0 * X) == BinaryKDE().fit(X).score(X)
