"""The life of one run: set it up, execute it, checkpoint it and resume it."""
