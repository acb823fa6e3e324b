"""Loading a user's Python code, keeping it apart from other users' code, and sending it away."""
