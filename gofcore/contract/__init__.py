"""All that passes between a model and the test."""
