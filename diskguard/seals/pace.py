"""How the work reports its progress, and is held up or ended."""


class Interrupted(Exception):
    """The work is to end now. What it has done is kept, and it can be resumed."""


class Pace:
    """Lets the work run flat out. In a subclass, any method may wait, or raise Interrupted."""

    def listed(self, files: int) -> None:
        """So many more files have been looked at."""

    def next_file(self) -> None:
        """A file is about to be read. Ending here wastes nothing."""

    def read(self, size: int) -> None:
        """So many more bytes have been read."""
