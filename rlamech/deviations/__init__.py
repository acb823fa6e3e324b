"""Who lies together, and knowing what: one bidder, a ring, or one bidder under several names.

A `Threat` is the user's question. A `Party` is one set of liars that fits it. `PartyMarket` makes a
party look like a single bidder with a longer type, so every search and environment serves it too.
"""
