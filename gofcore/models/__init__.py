"""A model: the map from parameters and a row's covariates to that row's distribution."""
