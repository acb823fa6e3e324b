"""`simulate`: every bidder learns as she plays. Read driver.py first."""
