"""One module per workflow rule. Each has `run(job, threads)`, which goes from files to files."""
