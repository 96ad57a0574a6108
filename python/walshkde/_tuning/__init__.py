"""Risks, optimisers, hold-out, and what "auto" tries."""
