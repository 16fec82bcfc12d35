"""Named tuples that have gained further values, without becoming longer for those who unpack them."""

from typing import Any, ClassVar, Self


class WithAttributes:
    """Keeps a named tuple's further attributes when it is built, copied or changed.

    A subclass lists this class before its named tuple, and is a dataclass that declares the further attributes.
    pandas and `dataclasses.asdict` then see every value, in the tuple and beyond it.
    """

    _fields: ClassVar[tuple[str, ...]]
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __new__(cls, *values: Any, **named: Any) -> Self:
        further = {name: named.pop(name) for name in cls._further_names() if name in named}
        made = super().__new__(cls, *values, **named)
        vars(made).update(further)
        return made

    @classmethod
    def _further_names(cls) -> list[str]:
        return [name for name in cls.__dataclass_fields__ if name not in cls._fields]

    def _replace(self, /, **changes: Any) -> Self:
        """Return a copy with some values changed, whether they are in the tuple or beyond it."""
        if unknown := changes.keys() - self.__dataclass_fields__.keys():
            raise ValueError(f"Got unexpected field names: {sorted(unknown)}")
        return type(self)(**{name: getattr(self, name) for name in self.__dataclass_fields__} | changes)

    __replace__ = _replace
