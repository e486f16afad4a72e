"""The next step after a rejection."""
