"""What is to be solved: problems, rules and schedules. Nothing here optimises."""
