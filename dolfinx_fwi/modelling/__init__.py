"""Join a case, its matrices and a stepper into simulations and gradients."""
