"""A fitted density, and what can be asked of it."""
