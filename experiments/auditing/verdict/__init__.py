"""The verdict: what the lies and the bounds show together, and what that rests on."""
