"""Damaged files give a result or a ValueError. WALSHKDE_FUZZ sets the number of tries."""

import copy
import os
import random
import warnings

import numpy as np
import pytest

import walshkde as wk
from support.saved_models import FOLDER, MAKERS, answers
from walshkde._io import container

TRIES = int(os.environ.get("WALSHKDE_FUZZ", "150"))

TEXTS = {
    "a.csv": b'Title\n\nid,a,b,c\n"r,1",1,0,\nr2,yes,0,1\nr3,1,1,0\n',
    "b.csv": b"1;0;1,0\r\n0;0;1\r\n" * 40,
    "a.txt": b"# x y\n1 0\n0 1\n",
    "a.fps": b"#FPS1\n#num_bits=15\n514C\tmol 1\n0001\tmol 2\textra\n",
    "a.svm": b"# c\n1 1:1 3:1\n-1 qid:2 2:1 # id\n0\n",
}
PIECES = [
    *(bytes([byte]) for byte in b',;\t "\n\r#:=-.0129x\0\xff'),
    b"\xef\xbb\xbf",
    b"sep=",
    b"id",
    b"\xc2\xb2",
    b"1e999",
    b"9" * 30,
]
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


def mutated(text, rng):
    for _ in range(rng.randint(1, 6)):
        start = rng.randrange(len(text) + 1)
        text = (
            text[:start]
            + rng.choice([b"", *PIECES])
            + text[start + rng.choice([0, 1, 1, 3, 20, 999]) :]
        )
    return text


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("name", TEXTS)
def test_text_parsers(tmp_path, name):
    rng, path, tables = random.Random(0), tmp_path / name, 0
    for _ in range(TRIES):
        path.write_bytes(text := mutated(TEXTS[name], rng))
        cause = None
        try:
            table = wk.read(
                path, **rng.choice([{}, {}, {"label": 0}, {"header": True}, {"n_features": 3}])
            )
        except ValueError as error:
            cause = error.__cause__
        else:
            tables += 1
            assert np.isin(np.nan_to_num(table.toarray()), (0, 1)).all(), text
            assert table.ids is None or len(table.ids) == len(table), text
        # Any exception becomes a ValueError, but these kinds would be slips of our own.
        assert not isinstance(cause, LookupError | TypeError | AttributeError | RuntimeError), text
    assert tables


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


@pytest.mark.parametrize("name", MAKERS)
def test_models_with_a_valid_checksum(tmp_path, monkeypatch, name):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    rng, original, refused = random.Random(0), container.read(FOLDER / f"{name}.wkde"), 0
    for _ in range(TRIES // 2):
        content, arrays = copy.deepcopy(original)
        if rng.random() < 0.6:
            node, key = rng.choice(list(places(content)))
            node[key] = rng.choice(VALUES)
        elif rng.random() < 0.7:
            cells = rng.choice(arrays).reshape(-1).view(np.uint8)
            cells[rng.randrange(len(cells))] = rng.choice([0, 1, 127, 255])
        else:
            place = rng.randrange(len(arrays))
            arrays[place] = rng.choice(
                [arrays[place][1:], arrays[place][:0], arrays[place][None], arrays[0]]
            )
        container.write(tmp_path / "model", content, arrays)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)
                warnings.filterwarnings("ignore", "The kernel gives")
                assert not np.isnan(answers(wk.load(tmp_path / "model"))).any(), content
        except ValueError:
            refused += 1
    assert refused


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
