"""One test in pictures."""
