"""The numbers that users ask of a fit, with their intervals."""
