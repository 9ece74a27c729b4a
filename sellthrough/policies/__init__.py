"""Pricing policies. Each module or folder here that defines a `Policy` with a `name` adds it to `POLICIES`."""

from importlib import import_module
from pkgutil import iter_modules

from sellthrough.sale.policy import Policy

__all__ = ["POLICIES", "Policy"]


def _discover() -> dict[str, type[Policy]]:
    policies: dict[str, type[Policy]] = {}
    for module in iter_modules(__path__, f"{__name__}."):
        for member in vars(import_module(module.name)).values():
            is_policy = isinstance(member, type) and issubclass(member, Policy) and "name" in vars(member)
            if is_policy and policies.setdefault(member.name, member) is not member:
                raise ImportError(f"two policies are named {member.name!r}; the second is in {module.name}")
    return dict(sorted(policies.items()))


POLICIES = _discover()
