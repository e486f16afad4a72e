"""Signs that a table was not meant as it was read."""
