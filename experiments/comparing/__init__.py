"""The choice between rules: `driver` plays each, `differences` sets them side by side, and `result`
puts that in words."""
