"""Curves from outside, in place of a fitted model."""
