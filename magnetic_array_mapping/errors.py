"""The one error type that users meet."""


class MappingError(Exception):
    """Bad input or an impossible request. The message names the cause and the fix."""
