"""The checks that a worker makes when it starts, and `sellthrough doctor` at any time. They change nothing."""

from dataclasses import dataclass
from typing import Literal

Subject = Literal["brokers", "topics", "access", "redis", "registry", "clocks", "workers"]


@dataclass(frozen=True)
class Finding:
    """An error stops a worker from starting. A warning is about something that a sale can run on."""

    severity: Literal["error", "warning"]
    subject: Subject
    problem: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.problem}; {self.remedy}"
