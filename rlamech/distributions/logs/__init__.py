"""Bidders like those in a log of past auctions.

`first_price` recovers values from first-price bids, `auctions` draws an auction at a time, and
`evidence` tests what each of those assumes.
"""
