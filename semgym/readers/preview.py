"""The note that shows a table's first rows."""


class Preview(str):
    """A note that shows a table's first rows, as they were understood. It names people, so pages leave it out."""
