"""The result of an audit: its figures, its file and its wording."""
