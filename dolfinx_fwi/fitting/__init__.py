"""Fits a part's faces or its metal to whole waveforms, with the rest of its calibration."""
