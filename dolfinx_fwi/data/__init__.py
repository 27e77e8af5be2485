"""The capture, its file formats and signal processing. No FEM."""
