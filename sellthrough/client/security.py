from sellthrough.kafka.security import Security

__all__ = ["Security"]
