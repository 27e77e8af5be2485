"""What a folder keeps of an inspection: its evidence, its reviews and its revisions."""
