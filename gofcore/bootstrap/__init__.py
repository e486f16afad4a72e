"""From the statistics to p-values, and the size and place of the misfit."""
