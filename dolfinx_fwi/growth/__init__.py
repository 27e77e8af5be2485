"""What has changed in a part between two inspections."""
