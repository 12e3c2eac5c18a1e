"""Other ways to drive the closed loop."""
