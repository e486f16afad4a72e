"""From a sample and a model to a fit."""
