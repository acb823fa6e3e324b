"""One experiment for each claim of the paper. docs/explanation/paper.md gives the findings."""
