import pytest

import walshkde as wk
from datasets import SPARSE_SETS, SPLIT_SETS
from measure import duration


@pytest.mark.parametrize("name", SPLIT_SETS + SPARSE_SETS)
def test_weighted_kernel(data, timed, record, name):
    train, test = data.split(name)
    seconds, kde = timed(lambda: wk.BinaryKDE(wk.kernels.WeightedAitchisonAitken()).fit(train))
    score = f"{kde.score_samples(test).mean():.2f}"
    record(
        "Tuned WAAK", {"Data": name, "Test": score, "Passes": kde.n_iter_, "Fit": duration(seconds)}
    )
    assert kde.converged_
