"""One test in words and pictures."""
