"""What stands behind `BinaryImputer`."""
