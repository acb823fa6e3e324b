"""How answers become a report: directly, or by queries and regression over archetypes."""
