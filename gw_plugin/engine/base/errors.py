"""The ways in which a run ends without a result."""


class InputError(ValueError):
    """Data or settings that cannot be used. The message gives the cause and the remedy."""


class NoBandwidthError(InputError):
    """Every bandwidth that the search may try fails somewhere."""


class Cancelled(Exception):
    """The caller asked the run to stop."""
