"""Evidence and posterior of a likelihood on the unit cube. Nothing here knows astronomy."""
