"""What the data say with no model. The test never uses it."""
