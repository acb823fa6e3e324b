"""How a bidder ranks outcomes. A valuation prices her allocation; a utility adds the payment."""
