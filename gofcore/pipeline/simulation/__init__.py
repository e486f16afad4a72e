"""Designs, trials and rejection rates."""
