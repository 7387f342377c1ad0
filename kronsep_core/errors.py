"""Errors whose messages are written for the user: the cause, the place and the remedy."""


class KronsepError(ValueError):
    """Input or a request that Kronsep cannot work with. The message is plain text."""


class LimitError(KronsepError):
    """Input or a request past a stated limit."""


class NotEstimableError(KronsepError):
    """Valid data that cannot support this one fit or test; others may still work."""
