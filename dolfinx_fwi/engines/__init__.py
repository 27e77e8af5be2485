"""The waves in a sound part, behind one protocol, and the engines that solve them."""
