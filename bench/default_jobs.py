"""Timed jobs of the default model. This file also runs under an earlier release's Python."""

import json
import sys
import tempfile
from pathlib import Path

import walshkde as wk
from datasets import Datasets, are_seen
from measure import best_time

FIT_ROUNDS = 3


def scoring_times(model, rows):
    """The first call's, which builds indexes, and the best of later ones. Then the scores."""
    first, scores = best_time(lambda: model.score_samples(rows))
    later = best_time(lambda: model.score_samples(rows), 10 if first < 1 else 2)[0]
    return {"first call": first, "later calls": later}, scores


def scoring_ratios(new, old):
    return {
        f"Scoring over the release's, {calls}": f"{new[calls] / old[calls]:.1f}"
        for calls in ("first call", "later calls")
    }


def run(folder, name):
    train, test = Datasets(Path(folder)).split(name)
    wk.BinaryKDE().fit(train[:50])
    seconds, kde = best_time(lambda: wk.BinaryKDE().fit(train), FIT_ROUNDS)
    found, scores = scoring_times(kde, test)
    found |= {"fit": seconds, "likelihood": scores.mean()}
    found["unseen"] = scores[~are_seen(train, test)].mean()
    if name == "hiv":
        found["row"] = best_time(lambda: kde.score_samples(test[:1]), 20)[0]
        with tempfile.TemporaryDirectory() as scratch:
            wk.save(kde, path := Path(scratch) / "model")
            found["bytes"] = path.stat().st_size
            found["load"] = best_time(lambda: wk.load(path).score_samples(test[:1]), 2)[0]
    return found


if __name__ == "__main__":
    print(json.dumps(run(*sys.argv[1:])))
