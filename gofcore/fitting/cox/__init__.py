"""Cox models, by their partial likelihood."""
