"""Plain descriptions of specimen, shapes, array and pulse. No FEM."""
