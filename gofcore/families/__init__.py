"""Parametric families: what one must provide, and those on offer."""
