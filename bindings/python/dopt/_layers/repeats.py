"""Keeps a training loop from being flooded with one warning.

Python's own filter cannot: the text changes with the item, and any `catch_warnings` makes it forget what it has shown.
"""

from __future__ import annotations

from dopt._errors import is_wanted_each_time, warn

_SUMMARY = (
    ". This layer has now met that in more than one call, and will not say so again. Its reports still list each "
    'item that does, and warnings.simplefilter("always", dopt.DerivativeWarning) shows every call'
)


class Repeats:
    """The kinds of warning that a layer has issued, as sets of the library's bits."""

    def __init__(self) -> None:
        self.issued = self.summarised = 0

    def warn(self, kinds: int, message: str) -> None:
        """Issues a kind's first warning as it is and its second as a summary, unless a filter asks for each."""
        if is_wanted_each_time(message):
            warn(message)
        elif kinds & ~self.issued:
            self.issued |= kinds
            warn(message)
        elif kinds & ~self.summarised:
            self.summarised |= kinds
            warn(message + _SUMMARY)
