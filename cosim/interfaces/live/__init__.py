"""Live operation: the controllers, or the simulated plant, against a SQL database."""
