"""Unknowns, objective, optimiser and checkpoint."""
