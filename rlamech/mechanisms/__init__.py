"""Base mechanisms: batches of latent bids in, allocations and payments out."""
