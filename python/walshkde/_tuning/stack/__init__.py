"""The classifier's default: kernels and linear models, stacked by a logistic regression."""
