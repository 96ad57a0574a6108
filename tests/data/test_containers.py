"""Rows in containers that are not plain matrices."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from rdkit import DataStructs

import walshkde as wk
from support import naive

X = naive.clustered_rows(30, 5)
FRAME = pd.DataFrame(X, columns=list("abcde"))
VECTORS = [DataStructs.CreateFromBitString("".join(map(str, row))) for row in X]


def density(rows, **options):
    return wk.BinaryKDE(
        wk.kernels.WeightedAitchisonAitken(np.linspace(0.1, 0.4, 5)), **options
    ).fit(rows)


@pytest.mark.parametrize(
    "rows",
    [
        pl.Series("fp", X),
        pl.DataFrame({"fp": X.tolist()}),
        pd.Series(list(X)),
        VECTORS,
        pd.Series(VECTORS),
        pd.DataFrame({"fp": VECTORS}),
    ],
    ids=lambda rows: type(rows).__name__,
)
def test_a_column_of_whole_rows(rows):
    assert_array_equal(density(rows).score_samples(rows), density(X).score_samples(X))


def test_a_missing_fingerprint_is_named():
    for rows in [None, *VECTORS], pd.Series([None, *VECTORS]):
        with pytest.raises(ValueError, match="Row 0 of X is None, not a fingerprint"):
            density(rows)


@pytest.mark.parametrize("convert", [pa.table, lambda frame: dd.from_pandas(frame, 2)])
def test_other_frames_have_names(convert):
    model = density(convert(FRAME))
    assert_array_equal(model.score_samples(convert(FRAME)), density(FRAME).score_samples(FRAME))
    with pytest.raises(ValueError, match="same order"):
        model.score_samples(convert(FRAME[list("edcba")]))


def test_whole_numbers_as_labels(tmp_path):
    frame = FRAME.set_axis(range(1, 6), axis=1)
    wk.save(density(frame), tmp_path / "model")
    with pytest.warns(UserWarning, match="labelled 5, 4, 3, 2, 1"):
        wk.load(tmp_path / "model").score_samples(frame[[5, 4, 3, 2, 1]])


def test_sets():
    sets = [set(FRAME.columns[row > 0]) for row in X]
    model = density(sets)
    assert_array_equal(model.score_samples(sets), density(FRAME).score_samples(FRAME))
    with pytest.warns(UserWarning, match="1 baskets hold items.*'z'"):
        assert model.score_samples([{"a", "z"}]) == model.score_samples([{"a"}])


@pytest.mark.parametrize("rows", [wk.BitMatrix(X), wk.Table(wk.BitMatrix(X), columns="abcde")])
def test_the_selector_gives_frames(rows):
    kept = wk.WalshSelector(2).set_output(transform="pandas").fit_transform(rows, X[:, 0])
    assert isinstance(kept, pd.DataFrame)
    assert_array_equal(kept.iloc[:, 0], X[:, 0])


@pytest.mark.parametrize("make", [wk.BinaryKDEClassifier, wk.WalshSelector])
@pytest.mark.parametrize("gap", [None, np.nan, pd.NA])
def test_a_missing_label_is_named(make, gap):
    with pytest.raises(ValueError, match="at row 29"):
        make().fit(X, ["x", "y"] * 14 + ["x", gap])


@pytest.mark.slow
def test_a_column_of_gaps_is_named_and_fitted():
    with pytest.warns(UserWarning, match="only gaps in column 'e'"):
        model = wk.BinaryKDE(missing="marginalize").fit(FRAME.assign(e=np.nan))
    assert np.isfinite(model.score_samples(FRAME)).all()
    with pytest.warns(UserWarning, match="only gaps in column 'e'"):
        assert wk.BinaryImputer().fit_transform(FRAME.assign(e=np.nan))[:, 4] == pytest.approx(
            0.5, abs=1e-5
        )
