"""The sound part: its A-scans, the times of its echoes, and each port's field and rays in it."""
