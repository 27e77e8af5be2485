"""From a capture to sized flaws and a verdict: screen, invert, fit, judge."""
