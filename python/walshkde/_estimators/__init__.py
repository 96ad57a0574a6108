"""The scikit-learn classes, each with its own saved state and summary."""
