"""The studies of Edridge and Kok, rerun through the mapper. docs/paper.md has the results."""
