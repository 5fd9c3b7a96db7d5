"""What the figures of every kind of data share."""
