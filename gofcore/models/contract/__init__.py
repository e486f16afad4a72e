"""All that passes between a fitted model and the test."""
