"""Write scikit-learn's handwritten digits, thresholded, as two CSV files for the command line."""

import csv

from sklearn.datasets import load_digits

digits = load_digits()
images = (digits.data > 7).astype(int).tolist()
rows = [[f"image {i}: a {digit}", *images[i]] for i, digit in enumerate(digits.target)]
upside_down = [
    ["the last one upside down", *images[-1][::-1]],
    ["its negative", *(1 - x for x in images[-1])],
]

for name, part in ("digits.csv", rows[:-6]), ("digits_new.csv", rows[-6:] + upside_down):
    with open(name, "w", newline="") as file:
        csv.writer(file).writerows([["id", *digits.feature_names], *part])
    print(f"Wrote {len(part):,} rows to {name}")
