"""Runs the lab's alert command. A message may hold any text, so it never passes through a shell."""

import logging
import os
import shlex
import shutil
import subprocess

from qsq_core.base import InputError
from qsq_core.cli._terminal import printable

logger = logging.getLogger(__name__)

TIMEOUT = 20.0


def split_command(command: str, windows: bool) -> list[str]:
    """On Windows, backslashes and apostrophes are parts of paths, and only double quotes group words."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if windows:
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


class Alert:
    """With no `command`, alerts only go to the log."""

    def __init__(self, command: str | None) -> None:
        try:
            self._words = split_command(command or "", windows=os.name == "nt")
        except ValueError as error:
            raise InputError(f"--alert cannot be split into words: {error}") from None
        if command is not None:
            if not (program := self._words and shutil.which(self._words[0])):
                raise InputError(f"--alert must begin with a program that can be run, unlike {command!r}")
            # Windows finds "alert" for alert.cmd, but starts it only by its full name.
            self._words[0] = program

    def __call__(self, event: str, message: str) -> bool:
        """Says whether the command took the message."""
        message = printable(message).encode(errors="replace").decode()
        logger.warning("Alert (%s): %s", event, message)
        if self._words:
            environment = os.environ | {"QSQ_EVENT": event}
            try:
                subprocess.run(
                    self._words, input=f"{message}\n".encode(), env=environment, timeout=TIMEOUT, check=True
                )
            except (OSError, subprocess.SubprocessError) as error:
                logger.error("The alert was not delivered: %s", error)
                return False
        return True
