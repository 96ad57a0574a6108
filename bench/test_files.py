import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import walshkde as wk
from measure import best_time, duration

# The command's own peak: a child's ru_maxrss would start from this process's.
MEASURED = """
import atexit, re, sys
from walshkde._cli.main import main
atexit.register(lambda: print(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]))
main()
"""


def write_fps(path, rows):
    rng = np.random.default_rng(0)
    block = [row.tobytes().hex() for row in np.packbits(rng.random((10_000, 2048)) < 0.02, axis=1)]
    with path.open("w") as file:
        file.write("#FPS1\n#num_bits=2048\n")
        file.writelines(f"{block[i % 10_000]}\tmol{i}\n" for i in range(rows))


@pytest.mark.parametrize("rows", [10**5, 10**6])
def test_scoring_streams(tmp_path, record, rows):
    write_fps(library := tmp_path / "library.fps", rows)
    train = next(wk.read_chunks(library))[:1000]
    wk.save(wk.BinaryKDE(wk.kernels.WeightedAitchisonAitken()).fit(train), tmp_path / "model")
    command = [sys.executable, "-c", MEASURED, "score", "model", library, "-o", "scores.csv"]
    seconds, kilobytes = best_time(lambda: subprocess.check_output(command, cwd=tmp_path))
    library.unlink()
    work = f"walshkde score: {rows:,} FPS rows of 2,048 bits, WAAK on 1,000"
    record(
        "Scenarios",
        {"Work": work, "Time": duration(seconds), "Memory": f"{int(kilobytes) / 1024:.0f} MB"},
    )
    assert (tmp_path / "scores.csv").read_bytes().count(b"\n") == rows + 1


def test_parsing(tmp_path, record):
    write_fps(tmp_path / "library.fps", 200_000)
    X = np.random.default_rng(0).random((2000, 10_000)) < 0.3
    for name, spelling in ("digits.csv", ("0", "1")), ("words.csv", ("false", "true")):
        with (tmp_path / name).open("w") as file:
            file.write(",".join(["id", *(f"c{j}" for j in range(10_000))]) + "\n")
            file.writelines(
                f"r{i},{','.join([spelling[x] for x in row])}\n" for i, row in enumerate(X.tolist())
            )
    answers = np.array(["Never", "Rarely", "Sometimes", "Often", "Always"])
    levels = np.random.default_rng(0).integers(5, size=(100_000, 50))
    for name, cells in (
        ("survey.csv", answers[levels]),
        ("bits.csv", levels % 2),
        ("likert.csv", levels + 1),
    ):
        pd.DataFrame(cells).add_prefix("q").to_csv(tmp_path / name)
    for work, name in (
        ("FPS", "library.fps"),
        ("CSV of 0/1", "digits.csv"),
        ("CSV of true/false", "words.csv"),
        ("CSV of 0/1", "bits.csv"),
        ("CSV of levels, as words", "survey.csv"),
        ("CSV of levels, as 1 to 5", "likert.csv"),
    ):
        options = {"categorical": [f"q{j}" for j in range(50)]} if "levels" in work else {}
        seconds, table = best_time(lambda n=name, o=options: wk.read(tmp_path / n, **o), 3)
        speed = (tmp_path / name).stat().st_size / 1e6 / seconds
        record(
            "Parsing",
            {"File": work, "Columns": f"{table.shape[1]:,}", "Speed": f"{speed:.0f} MB/s"},
        )
        (tmp_path / name).unlink()


def test_formats_of_bace_give_identical_scores(data):
    kde = wk.BinaryKDE().fit(data.split("bace")[0])
    fps, npz = (
        kde.score_samples(wk.read(data.folder / name)) for name in ("bace.fps.gz", "bace.npz")
    )
    np.testing.assert_array_equal(fps, npz)
