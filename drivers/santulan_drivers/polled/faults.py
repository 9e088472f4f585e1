"""The ways in which a read from a meter can fail."""


class ReadFault(Exception):
    """A read that gave no usable answer."""

    event_kind = "bad_reply"
    worth_retrying = True  # Whether a second try in the same poll may go better.


class Unreachable(ReadFault):
    """The gateway or the serial device cannot be opened."""


class NoReply(ReadFault):
    """The meter did not answer, or the connection closed first."""

    event_kind = "no_reply"


class BadReply(ReadFault):
    """The answer is a refusal, or is not the one asked for."""


class WrongMeter(ReadFault):
    """Another meter answers at this address."""

    event_kind = "wrong_serial"
    worth_retrying = False
