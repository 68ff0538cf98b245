"""Loop closure: real recordings with drift, sites that tempt it, and its cost."""
