"""Predicted curves, as other packages return them or as files hold them."""
