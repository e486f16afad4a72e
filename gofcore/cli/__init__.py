"""The `gofcore` command."""
