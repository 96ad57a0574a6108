"""Draws the table of named kernels in benchmarks.md, into the folder of this file."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot

page = Path(__file__).with_name("benchmarks.md")
table = next(part for part in page.read_text().split("\n\n") if part.startswith("| Work | Peer"))
header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())

figure, axes = pyplot.subplots(figsize=(8.5, 4.2), layout="constrained")
for place, name in enumerate(["AVX2", "Portable"]):
    cells = [row[header.index(name)] for row in rows]
    ratios = np.array([float(cell[:-1].replace(",", "")) for cell in cells])
    bars = axes.barh(np.arange(len(rows)) + 0.38 * (place - 0.5), ratios - 1, 0.36, 1, label=name)
    axes.bar_label(bars, cells, padding=2, fontsize=8)
axes.set_yticks(range(len(rows)), [f"{row[0]}\nagainst {row[1]}" for row in rows], fontsize=9)
axes.set(xscale="log", xlim=(1, 1e5), xlabel="times faster than the peer")
axes.invert_yaxis()
axes.legend(loc="upper right")
figure.savefig(page.with_name("speed.png"), dpi=90)
