"""Running pieces of work in this process or on Ray, and keeping those that are finished."""
