"""Meshes, cut cells, ports, assembly and Fréchet kernels."""
