"""Columns with levels, from the user's containers to bits and back."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

import walshkde as wk
from walshkde._data import learn_schema
from walshkde.kernels import AitchisonAitken, WeightedAitchisonAitken

pytestmark = pytest.mark.filterwarnings("ignore::walshkde.CopiedRowsWarning")
MOODS = ["low", "mid", "high", "unused"]


def survey(rows=90):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "region": rng.choice(["north", "south", "west"], rows),
            "owner": rng.random(rows) < 0.4,
            "mood": pd.Categorical(rng.choice(MOODS[:3], rows), MOODS, ordered=True),
            "sex": rng.integers(1, 3, rows).astype(np.int8),
            "bit": rng.integers(2, size=rows),
            "item": pd.array(rng.integers(1, 6, rows), "Int64"),
        }
    )


def polars_survey():
    frame = pl.DataFrame(survey().to_dict("list"))
    return frame.cast({"mood": pl.Enum(MOODS), "sex": pl.Int8})


def codes(rows=80):
    return np.random.default_rng(1).integers([0, 1, 0, 3], [2, 4, 2, 7], (rows, 4)).astype(np.int16)


def fitted(X, **options):
    return wk.BinaryKDE(AitchisonAitken(0.2), **{"categorical": "auto"} | options).fit(X)


def reloaded(model, folder):
    wk.save(model, folder / "model")
    return wk.load(folder / "model")


def texts(*cells):
    bits = wk.BitMatrix(np.zeros((len(cells), 1)))
    return wk.Table(bits, columns=["a"], texts={0: np.array(cells, object)})


def test_levels_are_sorted_or_as_declared():
    found = {name: levels.tolist() for name, levels in fitted(survey()).levels_.items()}
    regions, items = ["north", "south", "west"], [1, 2, 3, 4, 5]
    assert found == {"region": regions, "mood": MOODS, "sex": [1, 2], "item": items}
    assert fitted(codes() % 2).levels_ == {}


@pytest.mark.parametrize("make", [np.asarray, sparse.csr_array, pd.DataFrame, np.ndarray.tolist])
def test_scores_equal_the_literal_kernel(make):
    X = codes()
    kernel = np.where(X[:, None] == X, 0.8, 0.2 / np.array([1, 2, 1, 3]))
    assert fitted(make(X)).pmf(make(X)) == pytest.approx(kernel.prod(axis=2).mean(axis=1))


@pytest.mark.parametrize("count", [1, 2, 3, 64, 130])
def test_bits_follow_the_layout_across_words(count):
    rng = np.random.default_rng(count)
    X = rng.integers(2, size=(900, 70)).astype(float)
    X[:, 61] = rng.integers(count, size=900)
    X[rng.random(X.shape) < 0.1] = np.nan
    rows, schema = learn_schema(X, None, {61: range(count)}, None, allow_gaps=True)
    assert np.array_equal(schema.layout.decode(rows), np.nan_to_num(X, nan=-1))
    expected = schema.layout.encode(np.nan_to_num(X, nan=-1))
    assert np.array_equal(rows.features.toarray(), expected.features.toarray())


def test_renaming_levels_gives_the_same_bits():
    X = np.array([[5, 1], [7, 2], [7, 1], [5, 2], [9, 1]])
    first, second = (learn_schema(A, "auto", None, None, allow_gaps=False)[0] for A in (X, 20 - X))
    assert np.array_equal(first.bits.toarray(), second.bits.toarray())


@pytest.mark.slow
def test_two_levels_give_the_binary_results():
    X = codes() % 2
    binary, coded = wk.BinaryKDE().fit(X), wk.BinaryKDE(categorical="auto").fit(X + 1)
    assert np.array_equal(coded.score_samples(X + 1), binary.score_samples(X))
    assert np.array_equal(coded.sample(9, 0), binary.sample(9, 0) + 1)
    assert np.array_equal(coded.pmf_table(), binary.pmf_table())


@pytest.mark.slow
@pytest.mark.parametrize("make", [survey, polars_survey])
@pytest.mark.parametrize("kernel", [AitchisonAitken(0.2), wk.kernels.Tree()])
def test_samples_come_in_the_training_frame(make, kernel, tmp_path):
    X = make()
    model = wk.BinaryKDE(kernel, categorical="auto").fit(X)
    for names in list(X.columns), ["item", "owner", "mood"], ["bit", "sex"]:
        part = model if len(names) == 6 else model.marginal(names)
        drawn, loaded = part.sample(50, 0), reloaded(part, tmp_path)
        assert type(drawn) is type(X)
        assert list(drawn.dtypes) == list(X[names].dtypes)
        assert drawn.equals(loaded.sample(50, 0))
        assert loaded.score_samples(drawn) == pytest.approx(part.score_samples(drawn))
    assert model.sample(0).shape == (0, 6)


def test_arrays_keep_their_dtype_unless_a_declared_level_needs_more():
    assert fitted(codes()).sample(5, 0).dtype == np.int16
    wide = fitted(codes(), categorical={1: [1, 2, 3, 70000], 3: None}).sample(300, 0)
    assert set(wide[:, 1]) == {1, 2, 3, 70000}


def test_bins_are_levels(tmp_path):
    X = pd.DataFrame({"age": pd.qcut(np.arange(40.0), 4)})
    assert reloaded(fitted(X), tmp_path).sample(5, 0).age.dtype == X.age.dtype


def test_given_takes_levels():
    drawn = fitted(survey()).sample(60, 0, given=["west", None, "mid", np.nan, 1, None])
    assert (set(drawn.region), set(drawn.mood), set(drawn.bit)) == ({"west"}, {"mid"}, {1})
    assert set(drawn.sex) == {1, 2}


@pytest.mark.parametrize("name", ["region", "sex", "mood"])
def test_a_gap_gets_a_probability_for_each_level(name):
    X = survey()
    model, row = fitted(X), X.iloc[[7]]
    filled, levels = model.predict_missing(row.assign(**{name: None})), model.levels_[name]
    joint = np.array([model.pmf(row.assign(**{name: level}))[0] for level in levels])
    assert filled.loc[7, [f"{name}={v}" for v in levels]].tolist() == pytest.approx(
        joint / joint.sum()
    )
    assert filled.loc[7, ["bit", f"item={X.item[7]}"]].tolist() == [X.bit[7], 1]


def test_sparse_rows_are_filled_sparse():
    X = codes().astype(float)
    model = fitted(X)
    X[::3, 1] = X[::4, 0] = np.nan
    filled = model.predict_missing(sparse.csr_array(X))
    assert np.array_equal(filled.toarray(), model.predict_missing(X))


def test_an_unseen_level_is_an_error_or_a_gap():
    model, query = fitted(survey()), survey().iloc[:2].assign(region=["west", "east"])
    with pytest.raises(ValueError, match=r"'east' at row 1, column 0 \('region'\).*handle_unknown"):
        model.score_samples(query)
    expected = model.score_samples(query.assign(region=["west", None]), missing="marginalize")
    assert np.array_equal(model.set_params(handle_unknown="gap").score_samples(query), expected)


def test_a_one_hot_group_is_one_column():
    X = survey()[["bit", "region"]]
    wide = pd.get_dummies(X)
    group = tuple(wide.columns[1:])
    model = fitted(wide, categorical=[group])
    assert np.array_equal(model.score_samples(wide), fitted(X).score_samples(X))
    assert (model.sample(99, 0)[list(group)].sum(axis=1) == 1).all()
    with pytest.raises(ValueError, match="Row 0 of X has 3 ones"):
        model.score_samples(wide.assign(**dict.fromkeys(group, True)))
    with pytest.raises(ValueError, match="all or none"):
        model.marginal([0, 1])
    classifier = wk.BinaryKDEClassifier(WeightedAitchisonAitken(), categorical=[group])
    shares = classifier.fit(wide, X.region == "west").feature_importances_
    assert shares == pytest.approx([0, 1 / 3, 1 / 3, 1 / 3], abs=0.05)


def test_the_classifier_is_saved_with_its_levels(tmp_path):
    X = survey()
    model = wk.BinaryKDEClassifier(categorical="auto").fit(X, X.region == "west")
    assert np.array_equal(reloaded(model, tmp_path).predict(X), X.region == "west")


def test_texts_match_by_number_or_by_text():
    model = fitted(texts("1", "10", "2", "2.0"), categorical=None)
    assert model.levels_["a"].tolist() == [1, 2, 10]
    assert model.pmf(texts("2", "10.0")) == pytest.approx([0.45, 0.275])
    assert set(model.sample(50, 0).texts[0]) == {"1", "2", "10"}
    assert fitted(texts("007", "7")).levels_["a"].tolist() == ["007", "7"]
    truths = fitted(pd.DataFrame({"a": [True, True, False]}), categorical=["a"])
    assert truths.pmf(texts("TRUE", "0")) == pytest.approx([0.6, 0.4])
    with pytest.raises(ValueError, match="only binary columns"):
        wk.WalshSelector().fit(texts("a", "b"), [0, 1])


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        ([[0], [2]], {"categorical": None}, "take categorical"),
        ([[3, 0], [4, 2]], {"categorical": [0]}, "2 at row 1, column 1"),
        ([[0.5], [2]], {}, "fractions.*Bin it"),
        (np.arange(50)[:, None], {}, "as an id"),
        (np.arange(4100)[:, None] % 1025, {}, "limit is 1,024"),
        (np.zeros((2, 33)), {"categorical": dict.fromkeys(range(33), range(1024))}, "squares"),
        ([["a"], ["b"]], {"ordered": [0]}, "no order"),
        ([["a"], [None]], {}, "NaN at row 1, column 0"),
        ([["a"], ["b"]], {"categorical": {0: ["a"]}}, "'b' at row 1.*declared"),
        ([["a"], ["b"]], {"categorical": {0: ["a", "a"]}}, "distinct"),
        ([[0, 1]], {"categorical": [(0, 1), 1]}, "two places"),
        ([[0, 1]], {"categorical": "all"}, "must be None, 'auto'"),
        ([[0, 1]], {"handle_unknown": "skip"}, "handle_unknown"),
    ],
)
def test_a_refused_fit_leaves_the_model_whole(X, options, message):
    model = fitted(codes())
    before = model.score_samples(codes())
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X)
    assert np.array_equal(model.set_params(handle_unknown="error").score_samples(codes()), before)


def test_damaged_rows_and_levels_are_refused():
    model = fitted(codes())
    for damage in "patterns", "codes", "schema":
        fields = model._saved_state()
        if damage == "patterns":
            fields["patterns"][0, 0] |= 0b1110
        elif damage == "codes":
            fields["schema"]["columns"][0]["codes"] = np.zeros(3, np.int64)
        else:
            fields["schema"] = None
        with pytest.raises(ValueError, match="do not suit"):
            wk.BinaryKDE()._restore(fields)


def test_a_threshold_beside_the_codes_warns():
    with pytest.warns(UserWarning, match="every cell of X a 1.*categorical"):
        wk.BitMatrix([[1, 2]], binarize=0.5)
    with pytest.warns(UserWarning, match="every cell of X a 0"):
        wk.BitMatrix(sparse.csr_array([[0, 1]]), binarize=1.5)


def test_dask_frames_are_scored():
    frames = pytest.importorskip("dask.dataframe")
    model = fitted(survey())
    scores = wk.cluster.score_array(model, frames.from_pandas(survey(), npartitions=3))
    assert scores.compute(scheduler="sync") == pytest.approx(model.score_samples(survey()))
