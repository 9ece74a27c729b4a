"""What the inputs asked, and which of them still lack an answer."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any, NamedTuple

Place = tuple[str, int, int]  # topic, partition, offset


class Question(NamedTuple):
    """Inputs that agree in all of this are repeats of each other."""

    product_id: str
    id: str | None  # of the arrival or the command
    action: str
    attempt_id: str | None = None


class Request(NamedTuple):
    """One copy of a purchase event. Copies may differ, and the topics do not say which one was decided."""

    at_ms: int
    quantity: Decimal | None
    restock: bool


def id_of(value: object) -> str | None:
    return None if value in (None, "") else str(value)


def question_of(topic: str, event: Mapping[str, Any]) -> Question:
    product_id = str(event["product_id"])
    if topic == "arrivals":
        return Question(product_id, id_of(event.get("arrival_id")), "arrive")
    action = (event.get("action") or "buy").strip().lower()
    if topic == "commands":
        return Question(product_id, id_of(event.get("command_id")), action)
    return Question(product_id, id_of(event.get("arrival_id")), action, id_of(event.get("attempt_id")))


def _as_answered(question: Question) -> Question:
    """A command's id gets its first answer, whatever action it comes with later."""
    is_command = question.action in ("open", "update", "pause", "resume", "close")
    return question._replace(action="command") if is_command and question.id else question


def _quantity(value: object) -> Decimal | None:
    """What is no number counts as 0, which no result can match."""
    try:
        number = None if value is None else Decimal(str(value))
    except ArithmeticError:
        return Decimal(0)
    return number if number is None or number.is_finite() else Decimal(0)


class Questions:
    """Matches inputs with their answers."""

    def __init__(self) -> None:
        self.unanswered: dict[Place, Question | None] = {}  # None is unreadable, so a dead letter must name it
        self._places: defaultdict[Question, list[Place]] = defaultdict(list)
        self._requests: defaultdict[Question, list[Request]] = defaultdict(list)
        self._named_attempts: defaultdict[Question, list[Question]] = defaultdict(list)  # by the question less its id

    def expect_answer(self, question: Question, place: Place) -> None:
        self.unanswered[place] = question
        self._places[_as_answered(question)].append(place)

    def note_request(self, question: Question, at_ms: int, event: Mapping[str, Any]) -> None:
        if question.attempt_id is not None and question not in self._requests:
            self._named_attempts[question._replace(attempt_id=None)].append(question)
        request = Request(at_ms, _quantity(event.get("quantity")), event.get("restock") is not False)
        self._requests[question].append(request)

    def requests(self, question: Question) -> list[Request]:
        return self._requests.get(question, [])

    def whatever_the_attempt(self, question: Question) -> list[Question]:
        """All that a result of release 0.1 answers, since that release ignored `attempt_id`."""
        return [question, *self._named_attempts.get(question, ())]

    def answered(self, question: Question) -> None:
        places = self._places.get(_as_answered(question))
        # Commands without an id look alike, so each needs a result of its own.
        while places:
            if (place := places.pop()) in self.unanswered:  # else it got a dead letter
                del self.unanswered[place]
                if question.id is None:
                    break
