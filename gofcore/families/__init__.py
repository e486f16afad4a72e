"""Parametric families: what a law must provide, and the laws on offer."""
