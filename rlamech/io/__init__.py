"""Reading and writing: tables, stored files, and a user's own code."""
