"""File formats: each gives the wanted columns as they were found."""
