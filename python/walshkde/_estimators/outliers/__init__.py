"""What stands behind `BinaryOutlierDetector`."""
