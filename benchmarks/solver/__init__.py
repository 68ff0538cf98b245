"""The sparse solver against the exact one, at scale, and beside other libraries."""
