"""Pages and tables over many tests."""
