"""From the fits of one target to its verdict, its detections and its limits."""
