"""Cox models: the partial likelihood, and the checks and answers that follow from it."""
