"""The options that `read_series` and `read_sites` share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rarevents._base import check

Column = str | int


class Options(NamedTuple):
    """As the user gave them; `read_series` describes each."""

    interval: float | None
    time: Column | Sequence[Column] | bool | None
    time_format: str | None
    hold: bool | None
    where: Mapping[Column, Any] | None
    decimal: str | None
    missing: Any
    sheet: str | None
    drop_suspect: bool | None

    def checked(self) -> "Options":
        """With `interval` as a float, and `missing` as an array."""
        if self.decimal not in (None, ".", ","):
            raise ValueError(f'decimal must be "." or ",", but is {self.decimal!r}')
        interval = None if self.interval is None else check.positive("interval", self.interval)
        return self._replace(interval=interval, missing=check.vector("missing", self.missing))
