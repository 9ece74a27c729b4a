"""Which file holds a catalogue, and what the user said about it."""

from dataclasses import dataclass, field
from pathlib import Path

from sellthrough.analysis.files.text import Reading


@dataclass(frozen=True)
class CatalogueFile:
    path: Path
    reading: Reading = field(default_factory=Reading)
    ignored_columns: tuple[str, ...] = ()
