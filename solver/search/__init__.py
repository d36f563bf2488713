"""What the algorithms share: repair, scoring and the linear relaxation."""
