"""Finds earlier places that read like a stretch of the path. It moves no pose."""
