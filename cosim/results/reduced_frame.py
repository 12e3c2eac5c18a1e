"""The time series of a run that stored only some of them."""

from typing import Any

import pandas as pd


class ReducedFrame(pd.DataFrame):  # type: ignore[misc]
    """A missing column says why it may be missing. Frames made from this one are plain."""

    def __getitem__(self, key: Any) -> Any:
        try:
            return super().__getitem__(key)
        except KeyError as error:
            if isinstance(key, str) and f"district.{key}" in self.columns:
                raise KeyError(f"{key}: write district.{key}") from None
            raise KeyError(f"{error.args[0]}: this run {self.attrs['lacks']}") from None
