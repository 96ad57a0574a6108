"""A damaged model gives the answers that its fields imply, or a ValueError.

WALSHKDE_FUZZ sets the number of tries.
"""

import copy
import os
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import walshkde as wk
from support import naive
from support.saved_models import FOLDER, MAKERS, NEWEST_FOLDER, NEWEST_MAKERS, answers
from walshkde._io.model_file import container

TRIES = int(os.environ.get("WALSHKDE_FUZZ", "150"))

VALUES = [
    None,
    True,
    -1,
    0,
    1,
    3,
    2**70,
    0.5,
    1e308,
    "",
    "tree",
    [],
    [[]],
    [1, 2],
    {},
    {"array": 0},
    {"array": 1},
    {"float": "nan"},
]


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def damage(content, arrays, rng):
    if rng.random() < 0.6:
        node, key = rng.choice(list(places(content)))
        node[key] = rng.choice(VALUES)
    elif rng.random() < 0.7:
        cells = rng.choice([array for array in arrays if array.size]).reshape(-1).view(np.uint8)
        cells[rng.randrange(len(cells))] = rng.choice([0, 1, 127, 255])
    else:
        place = rng.randrange(len(arrays))
        arrays[place] = rng.choice(
            [arrays[place][1:], arrays[place][:0], arrays[place][None], arrays[0]]
        )


def plain(node, arrays):
    """A field with its arrays put in, as docs/format.md describes."""
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return arrays[node["array"]]
    return {key: plain(value, arrays) for key, value in node.items()}


def training_rows(fields):
    def unpacked(name):
        return np.unpackbits(fields[name], 1, fields["pattern_width"], "little")

    rows = unpacked("patterns")
    if fields["gaps"] is not None:
        rows = np.where(unpacked("gaps"), np.nan, rows)
    return rows[fields["pattern_of_row"]]


def flip_matrix(fields):
    flip = np.asarray(fields["kernel"]["params"]["flip"], float)
    return naive.flip_matrix(np.broadcast_to(flip, fields["pattern_width"]))


def check_density(model, fields):
    """Against the literal matrix for flips, and otherwise a new fit on the file's rows."""
    rows, weights = training_rows(fields), fields["row_weights"]
    for name, value in fields["kernel"]["params"].items():
        if isinstance(value, np.ndarray | float):
            assert_array_equal(getattr(model.kernel_, name), value)
    if "flip" in fields["kernel"]["params"] and fields["gaps"] is None:
        table = naive.table(flip_matrix(fields), rows, weights)
    elif fields["gaps"] is not None:
        # In format version 1 a gap stands for its column's weighted frequency.
        known = weights @ ~np.isnan(rows)
        shares = np.divide(
            weights @ np.nan_to_num(rows), known, out=known * 0 + 0.5, where=known > 0
        )
        chances, cube = np.where(np.isnan(rows), shares, rows)[:, None], naive.cube(rows.shape[1])
        spread = weights @ np.where(cube, chances, 1 - chances).prod(axis=2) / weights.sum()
        table = model.kernel_.elements(cube, cube) @ spread
    else:
        negative = "clip" if fields["clip"] else "keep"
        fresh = wk.BinaryKDE(model.kernel_, negative=negative)
        table = fresh.fit(rows, sample_weight=weights).pmf_table()
    if fields["visible"] is not None:
        table = np.bincount(naive.cells(naive.cube(rows.shape[1])[:, fields["visible"]]), table)
    assert_allclose(model.pmf_table(), table, rtol=1e-9, atol=1e-13)


def check_classifier(model, fields):
    rows, matrix = training_rows(fields), flip_matrix(fields)
    joint = np.transpose(
        [
            prior * naive.table(matrix, rows, fields["row_weights"] * (fields["labels"] == label))
            for label, prior in enumerate(fields["priors"])
        ]
    )
    reached = joint.sum(axis=1) > 1e-290
    # Without this, a damaged threshold would change the queries.
    found = model.set_params(binarize=None).predict_proba(naive.cube(rows.shape[1]))[reached]
    assert_allclose(found, joint[reached] / joint[reached].sum(axis=1, keepdims=True), atol=1e-12)


def check_selector(model, fields):
    assert_array_equal(model.scores_, fields["scores"])
    assert [list(found[2:]) for found in model.interactions_] == [
        stored[2:] for stored in fields["interactions"]
    ]


CHECKS = {
    wk.BinaryKDE: check_density,
    wk.BinaryKDEClassifier: check_classifier,
    wk.WalshSelector: check_selector,
}


@pytest.fixture
def accepted_damage(tmp_path, monkeypatch):
    """Damages a file so many times, and yields what still loads and answers."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)

    def run(path, tries):
        rng, original = random.Random(0), container.read(path)
        for _ in range(tries):
            content, arrays = copy.deepcopy(original)
            damage(content, arrays, rng)
            container.write(tmp_path / "model", content, arrays)
            try:
                found = answers(model := wk.load(tmp_path / "model"))
            except ValueError:
                continue
            yield model, found, content, arrays

    return run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:The kernel gives")
@pytest.mark.parametrize("name", MAKERS)
def test_models_with_a_valid_checksum(accepted_damage, name):
    tries, accepted = TRIES // 2, 0
    for model, found, content, arrays in accepted_damage(FOLDER / f"{name}.wkde", tries):
        accepted += 1
        assert not np.isnan(found).any(), content
        CHECKS[type(model)](model, plain(content, arrays))
    assert 0.2 * tries <= accepted <= 0.8 * tries


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore:The kernel gives")
@pytest.mark.parametrize("name", sorted(NEWEST_MAKERS.keys() - MAKERS.keys()))
def test_newer_models_with_a_valid_checksum(accepted_damage, name):
    """What loads must answer with numbers, and a chain must still be a distribution."""
    tries, accepted = TRIES // 2, 0
    for model, found, content, _ in accepted_damage(NEWEST_FOLDER / f"{name}.wkde", tries):
        accepted += 1
        assert not np.isnan(found).any(), content
        if isinstance(model, wk.ChainKDE) and model.binarize is None:
            assert sum(found) == pytest.approx(1)
    assert 0.1 * tries <= accepted <= 0.8 * tries


@pytest.mark.parametrize(("name", "field"), [("selector", "scores"), ("classifier", "importances")])
def test_stored_results_must_be_numbers(tmp_path, name, field):
    content, arrays = container.read(FOLDER / f"{name}.wkde")
    arrays[content[field]["array"]][0] = np.nan
    container.write(tmp_path / "model", content, arrays)
    with pytest.raises(ValueError, match=f"damaged.*{field}"):
        wk.load(tmp_path / "model")


def test_a_selector_checks_its_count_when_it_is_used():
    selector = wk.load(FOLDER / "selector.wkde").set_params(n_features_to_select=np.ones(2))
    with pytest.raises(ValueError, match="n_features_to_select must be an integer"):
        selector.get_support()


def test_stored_interactions_come_back_as_floats(tmp_path):
    content, arrays = container.read(FOLDER / "selector.wkde")
    content["interactions"][0][2] = 2**70
    container.write(tmp_path / "model", content, arrays)
    assert type(wk.load(tmp_path / "model").interactions_[0].z) is float
