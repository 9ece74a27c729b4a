"""Kafka's refusals that no retry can overcome, each with its remedy."""

from aiokafka import errors

from sellthrough.errors import SellthroughError


class KafkaRefused(SellthroughError):
    """Kafka will go on refusing until someone changes a setting."""


def refusal_of(error: BaseException, group: str) -> KafkaRefused | None:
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
