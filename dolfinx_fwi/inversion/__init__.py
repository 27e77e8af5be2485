"""Parameters, objective, optimiser and checkpoint."""
