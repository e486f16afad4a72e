"""From the Gram matrix to p-values and the place of the misfit."""
