"""One name on a class for two things: a member of the user's, and one of ours."""

import inspect
import sys
from typing import Any, NamedTuple

from hyperuq.runtime.sources import is_ours

ABSENT: Any = object()


class Shared(NamedTuple):
    """The library's code finds its own member, and all other code finds the user's."""

    users: Any
    ours: Any

    def seen_from(self, module: str) -> Any:
        return self.ours if is_ours(module) else self.users

    def __get__(self, instance: Any, cls: type) -> Any:
        member = self.seen_from(sys._getframe(1).f_globals.get("__name__", ""))
        if member is ABSENT:
            raise AttributeError("the member is the user's own")
        return member.__get__(instance, cls) if hasattr(member, "__get__") else member


def member_for(module: str, cls: type, name: str) -> Any:
    """What code in that module finds under the name."""
    member = inspect.getattr_static(cls, name, ABSENT)
    return member.seen_from(module) if isinstance(member, Shared) else member
