"""How Kafka fails: outages, failed requests, and refusals that no retry can overcome, each with its remedy."""

from aiokafka import errors

from sellthrough.errors import SellthroughError


class KafkaUnavailable(SellthroughError):
    """Kafka did not answer. Trying again later may work."""


class KafkaRefused(SellthroughError):
    """Kafka will go on refusing until someone changes a setting."""


class RequestFailed(KafkaUnavailable):
    """In Kafka's own words. It counts as an outage, unless a caller that cannot do without raises its `refusal`."""

    def __init__(self, error: Exception, group: str) -> None:
        super().__init__(str(error))
        self.name, self.refusal = type(error).__name__, _refusal_of(error, group)
        self.may_pass = getattr(error, "retriable", False) or isinstance(error, errors.KafkaTimeoutError)
        self.partitions = [tp.partition for tp in error.args[0]] if isinstance(self, OutOfRange) else []


class Forbidden(RequestFailed):
    """By a topic's ACLs or the cluster's policy."""


class OutOfRange(RequestFailed):
    """Its `partitions` no longer hold the next record to read."""


class TooLarge(RequestFailed):
    """For the topic's max.message.bytes or segment.bytes."""


class TimestampRefused(RequestFailed):
    """It is too far from the broker's time."""


_KINDS = {
    errors.TopicAuthorizationFailedError: Forbidden,
    errors.PolicyViolationError: Forbidden,
    errors.OffsetOutOfRangeError: OutOfRange,
    errors.MessageSizeTooLargeError: TooLarge,
    errors.RecordListTooLargeError: TooLarge,
    errors.InvalidTimestampError: TimestampRefused,
}


def failure_of(error: Exception, group: str = "") -> RequestFailed:
    return _KINDS.get(type(error), RequestFailed)(error, group)


def raise_if_refused(error: BaseException) -> None:
    """Returns if trying again may help."""
    if isinstance(error, RequestFailed) and error.refusal:
        raise error.refusal from None


def _refusal_of(error: BaseException, group: str) -> KafkaRefused | None:
    """None for an error that may pass. `group` is the workers' consumer group."""
    match error:
        case errors.GroupAuthorizationFailedError():
            return KafkaRefused(
                f"Kafka does not let this user into the group {group}; give it an ACL to Read that group"
            )
        case errors.TopicAuthorizationFailedError():
            topic = error.args[0] if error.args else "a topic"
            return KafkaRefused(
                f"Kafka does not let this user use {getattr(topic, 'topic', topic)}; "
                "give it ACLs to Read and Write the topics under its prefix"
            )
        case errors.InvalidSessionTimeoutError():
            return KafkaRefused(
                "Kafka refused the worker's session timeout; set --session-timeout to a number of seconds between the "
                "brokers' group.min.session.timeout.ms and group.max.session.timeout.ms"
            )
        case errors.InconsistentGroupProtocolError():
            return KafkaRefused(f"a consumer that is not a worker is in the group {group}; give it a group of its own")
    return None
