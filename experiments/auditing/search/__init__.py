"""The search: which parties lie, their best strategies, and their worst cases."""
