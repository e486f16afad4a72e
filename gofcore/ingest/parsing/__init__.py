"""From cells to numbers, times, labels and censoring."""
