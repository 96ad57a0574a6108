"""What the formats of text cells share."""
