"""The audit: search for lies on some draws, then judge the best of them on others."""
