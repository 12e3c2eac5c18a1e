"""All that depends on the operating system: processes, signals, locks and folders."""
