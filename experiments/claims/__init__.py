"""One experiment for each claim of the paper. docs/paper.md gives the findings."""
