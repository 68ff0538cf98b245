"""The steady errors of an array and its recordings: what they are, and how they show."""
