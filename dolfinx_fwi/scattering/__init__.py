"""The echoes of free outlines in a plate, by boundary elements at a few complex frequencies."""
