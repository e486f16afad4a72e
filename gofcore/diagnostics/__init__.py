"""What follows from a test: verdicts, assumptions and advice, as records."""
