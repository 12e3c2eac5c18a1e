"""The shipped controllers. They use only what `cosim` exports, like anyone else's."""
