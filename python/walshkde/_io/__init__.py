"""Data files, model files and results."""
