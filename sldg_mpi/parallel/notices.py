"""Warnings: each kind is given once, by the first rank, through the `sldg_mpi` logger."""

import logging

logger = logging.getLogger("sldg_mpi")


class Notices:
    """The warnings that a run has given, by kind."""

    def __init__(self, leads: bool) -> None:
        self._leads = leads
        self.given: dict[str, str] = {}

    def warn(self, kind: str, text: str) -> None:
        if kind not in self.given:
            self.given[kind] = text
            if self._leads:
                logger.warning("%s", text)
