"""The rules that decide how much of an SQP step to take."""
