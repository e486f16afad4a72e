"""One test in words."""
