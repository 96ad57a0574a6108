"""Learn what handwritten digits look like, then tell new ones from scrambled ones."""

import numpy as np
from sklearn.datasets import load_digits

import walshkde as wk

images = load_digits().data > 7
np.random.default_rng(0).shuffle(images)
train, test = images[:1400], images[1400:]

kde = wk.BinaryKDE(random_state=0).fit(train)
scores = kde.score_samples(test)
scrambled = kde.score_samples(np.random.default_rng(0).permuted(test, axis=0))

print(f"Fitted on {len(train)} images of 8 x 8 pixels.")
print("Mean log probability (higher is likelier)")
print(f"  {len(test)} unseen digits:           {scores.mean():6.1f}")
print(f"  their pixels, mixed up:      {scrambled.mean():6.1f}")

order = np.argsort(scores)
print("\nThe three likeliest unseen digits, then the three oddest:")
for line in test[[*order[:-4:-1], *order[:3]]].reshape(6, 8, 8).swapaxes(0, 1):
    print("   ".join("".join("#" if pixel else "." for pixel in row) for row in line))
