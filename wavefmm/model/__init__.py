"""From the user's arguments to one specification, and from that to the fitter that suits it."""
