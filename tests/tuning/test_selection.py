import numpy as np
import pytest

from support import naive
from walshkde import BinaryKDE, DuplicateRowsWarning, loo_risk, risk_path, select_kernel
from walshkde.kernels import AitchisonAitken, FourierWalsh, RadialWalsh, WeightedAitchisonAitken

X = naive.clustered_rows(80, 600)


@pytest.mark.parametrize("risk", ["kl", "se"])
def test_candidates_share_distances(calls, risk):
    kernels = [*map(AitchisonAitken, (0.05, 0.2, 0.4)), RadialWalsh([0, 0.5], transform="exp")]
    expected = [loo_risk(kernel, X, risk=risk) for kernel in kernels]
    scans = calls("scan_histograms")
    assert risk_path(kernels, X, risk=risk).risks == expected
    assert len(scans) == 1


def test_candidates_share_moments(calls):
    moments = calls("sum_over_rows")
    risk_path([FourierWalsh({(0,): b, (1, 2): b}) for b in (0.1, 0.2, 0.3)], X)
    assert len(moments) == 1


def test_the_table():
    best, table = select_kernel([AitchisonAitken(0), AitchisonAitken(), AitchisonAitken(0.4)], X)
    assert best.flip == BinaryKDE(AitchisonAitken()).fit(X).kernel_.flip
    assert table.to_frame()["best"].tolist() == [False, True, False]
    assert table.to_frame()["risk"][0] == np.inf
    assert [line.endswith("best") for line in str(table).splitlines()] == [
        False,
        False,
        True,
        False,
    ]
    assert table._repr_html_().count("<tr>") == 4
    with pytest.raises(ValueError, match="one or more"):
        risk_path([], X)


@pytest.mark.parametrize("kernel", [AitchisonAitken(), WeightedAitchisonAitken()])
def test_duplicates_warn(kernel):
    with pytest.warns(DuplicateRowsWarning, match="80 of 160 rows"):
        select_kernel([kernel], np.vstack([X, X]))
    twice, once = (BinaryKDE(kernel).fit(rows).kernel_.flip for rows in (np.vstack([X, X]), X))
    assert np.allclose(twice, once)
    assert BinaryKDE(kernel).fit(np.vstack([X, X[:5]])).converged_
