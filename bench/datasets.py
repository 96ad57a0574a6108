"""The benchmarks' data: made at random, or read from the folder given with --data."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import sparse

import walshkde as wk

SPLIT_SETS = ["nltcs", "plants", "jester", "accidents", "dna", "bbc", "mushrooms"]
SPARSE_SETS = ["bace", "basehock"]


@cache
def dense_rows(rows=10_000, columns=10_000):
    return (np.random.default_rng(0).random((rows, columns), np.float32) < 0.3).view(np.uint8)


def clustered_rows(rows, columns=10_000):
    """Twenty centres with 40% ones, and 15% of the bits flipped."""
    rng = np.random.default_rng(0)
    centres = rng.random((20, columns)) < 0.4
    return centres[rng.integers(20, size=rows)] ^ (rng.random((rows, columns), np.float32) < 0.15)


def random_flips(columns=10_000):
    return np.random.default_rng(1).uniform(0.05, 0.45, columns)


class Datasets:
    def __init__(self, folder):
        self.folder = folder

    def whole(self, name):
        return sparse.load_npz(self.folder / f"{name}.npz").tocsr()

    def split(self, name):
        """The train and test rows."""
        if name not in SPLIT_SETS:
            return _four_fifths(self.whole(name))
        files = (self.folder / f"{name}.{part}.data.gz" for part in ("train", "test"))
        return [np.loadtxt(file, np.uint8, delimiter=",") for file in files]

    def bfi(self):
        """The complete rows of its 25 items, shuffled."""
        items = pd.read_csv(self.folder / "bfi.csv.gz").filter(regex=r"^[ACENO]\d$").dropna()
        return _four_fifths(items.to_numpy(int)[np.random.default_rng(0).permutation(len(items))])

    def labels(self, name):
        return _four_fifths(np.loadtxt(self.folder / f"{name}.labels.txt", int))


def _four_fifths(rows):
    cut = rows.shape[0] * 4 // 5
    return rows[:cut], rows[cut:]


def are_seen(train, rows):
    """Whether each row is also a training row."""
    seen = {row.tobytes() for row in wk.BitMatrix(train).to_packed()}
    return np.array([row.tobytes() in seen for row in wk.BitMatrix(rows).to_packed()])
