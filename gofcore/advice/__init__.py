"""The next step after a rejection. It searches, and fits."""
