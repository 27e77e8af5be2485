"""From fitted shapes to what may be said of a part: its verdict, its range and a decision."""
