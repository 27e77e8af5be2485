"""TFM, RTM and defect sizing."""
