"""What a set of items is worth, given the entries of a type."""
