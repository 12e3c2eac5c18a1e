"""pandapower's empty net, whose hundred tables it would convert column by column."""

from functools import cache
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd
from pandapower.create import create_empty_network
from pandapower.network_structure import get_structure_dict


def empty_net(name: str) -> Any:
    """pandapower takes tables that are made already as they are."""
    index = pd.Index([], dtype=np.int64)
    column = cache(lambda kind: pd.Series(index=index, dtype=object).astype(kind))
    structure = get_structure_dict()
    for key, kinds in structure.items():
        if isinstance(kinds, dict) and kinds:
            columns = {label: column(kind) for label, kind in kinds.items()}
            structure[key] = pd.DataFrame(columns, index.copy())
    # A copy of the function, so that pandapower itself stays as it is.
    names = create_empty_network.__globals__ | {"get_structure_dict": lambda: structure}
    create = FunctionType(create_empty_network.__code__, names)
    create.__defaults__ = create_empty_network.__defaults__
    create.__kwdefaults__ = create_empty_network.__kwdefaults__
    return create(name=name)
