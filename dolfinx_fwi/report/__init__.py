"""Pictures, HTML and result files."""
