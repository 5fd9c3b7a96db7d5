"""Tables in any format that users bring, with their columns, units and times."""
