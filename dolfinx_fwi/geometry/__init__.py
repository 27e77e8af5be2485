"""Fits the faces of a part that is no flat plate, together with the rest of its calibration."""
