"""One module per workflow rule. Each has `run(job)`, which goes from files to files."""
