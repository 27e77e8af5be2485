"""Meshes, cut quadrature, UFL forms, sources and receivers: all the physics."""
