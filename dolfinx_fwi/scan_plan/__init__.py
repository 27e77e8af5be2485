"""Coverage before there is a capture, and the probe positions that would cover a volume."""
