"""How a key's validator says what is wrong with its value."""


class Refused(ValueError):
    """Carries the cause, then the fix."""
