"""Search for the auction that earns most within limits on queries, IR violations and regret."""
