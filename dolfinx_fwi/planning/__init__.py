"""From a case and a capture to a frozen plan: all defaults, and the memory budget."""
