"""What all stages share: rows, risk sets, errors, limits and arithmetic."""
