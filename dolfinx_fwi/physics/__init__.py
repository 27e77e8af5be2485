"""The wave equations in UFL, and the laws by which γ scales them."""
