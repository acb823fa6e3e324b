"""Who lies, knowing what, and how a lie is compared with the truth on the same draws.

A `Threat` is the user's question, and a `Party` one set of liars that fits it: a bidder, a ring, or
a bidder with false names. A party follows one strategy, which answers for all its seats. A `Side`
is the market as that party faces it, and a `View` a batch of auctions drawn from that side.
"""
