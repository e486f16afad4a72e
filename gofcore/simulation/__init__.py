"""Level and power studies."""
