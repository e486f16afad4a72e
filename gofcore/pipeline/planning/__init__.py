"""From a config to jobs: what each depends on, and what resources it needs."""
