"""Outside predictions in place of a fit."""
