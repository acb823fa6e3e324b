"""Ways to learn a bidder's latent type from a few answers."""
