"""From a fit to the factored Gram matrix."""
