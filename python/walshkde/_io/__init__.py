"""Data files, model files and results. Each data format is one module with a `chunks`."""
