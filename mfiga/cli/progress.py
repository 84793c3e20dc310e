"""Messages on standard error."""

import sys


class Progress:
    """A status line that only a terminal gets, and messages that everyone gets."""

    def __init__(self) -> None:
        self.enabled, self._width = sys.stderr.isatty(), 0

    def show(self, text: str) -> None:
        """Replace the status line."""
        if self.enabled:
            print(f"\r{text:{self._width}}\r{text}", end="", file=sys.stderr, flush=True)
            self._width = len(text)

    def say(self, message: str) -> None:
        """Print one line that stays."""
        self.show("")
        print(f"mfiga: {printable(message)}", file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """One line without control characters: names come from files, and must not steer a terminal."""
    line = "".join(character if character.isprintable() else " " for character in text)
    encoding = sys.stdout.encoding or "ascii"
    return line.encode(encoding, "backslashreplace").decode(encoding)
