"""A day's schedule under either guarantee, and bids that survive ties."""
