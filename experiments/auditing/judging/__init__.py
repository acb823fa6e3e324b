"""The judge: frozen lies are told on fresh draws, and their gains bounded from below."""
