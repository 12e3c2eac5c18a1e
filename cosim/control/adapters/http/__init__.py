"""Controllers over HTTP and JSON. docs/remote.md defines the protocol."""
