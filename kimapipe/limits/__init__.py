"""Upper limits on a companion that is not detected, and the extra draws that they need."""
