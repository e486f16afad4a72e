"""Whether the time depends on its truncation limits."""
