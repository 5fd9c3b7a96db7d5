"""Users' files in, cleaned measurements out: epoch tables, radial velocities, target sheets."""
