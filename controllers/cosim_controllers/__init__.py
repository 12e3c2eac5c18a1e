"""The shipped controllers. They use only what `cosim` exports, like anyone else's."""

import cosim as _cosim  # noqa: F401 (it finds the modules of this package that have moved)
