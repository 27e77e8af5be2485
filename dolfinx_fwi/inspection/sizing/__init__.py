"""From what a sound part leaves unexplained to shapes, with their scores and intervals."""
