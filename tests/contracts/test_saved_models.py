"""What users have saved keeps loading, and keeps its answers."""

import json

import pytest
from numpy.testing import assert_allclose

import walshkde as wk
from support.saved_models import FOLDER, MAKERS, NEWEST_FOLDER, NEWEST_MAKERS, answers

SAVED = [FOLDER / name for name in MAKERS] + [NEWEST_FOLDER / name for name in NEWEST_MAKERS]


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_files_of_earlier_releases_load(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    # The imputer's kernels work in single precision.
    rtol = 1e-4 if path.name.endswith("imputer") else 1e-10
    assert_allclose(answers(wk.load(path.with_suffix(".wkde"))), expected, rtol=rtol, atol=1e-15)
