"""What the workflow needs beyond the numerics: config, job plans and artifacts."""
