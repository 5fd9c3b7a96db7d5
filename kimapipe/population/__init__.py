"""What the survey as a whole says: detections, population limits and occurrence rates."""
