"""Every guarantee of one auction, side by side."""
