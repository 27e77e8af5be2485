"""The inspection of a part of any outline: its faces are fitted, and flaws must beat them."""
