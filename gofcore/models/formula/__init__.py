"""R's formulas: from their text to their columns."""
