"""Who comes to an auction: the seller's priors, and the distributions of true types.

A prior is what the seller believes about latent types, with the two oracles that the paper asks
for. True types may differ from it, by an error or because they are real users.
"""
