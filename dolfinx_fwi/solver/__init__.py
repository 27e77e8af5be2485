"""March M ü + C u̇ + K u = B s, forward and adjoint. Knows matrices, not physics."""
