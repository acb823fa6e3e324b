"""The games: what the seller asks, turn by turn, and how a batch of auctions then ends."""
