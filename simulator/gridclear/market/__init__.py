"""What a rule is asked and what it answers. Knows no clock."""
