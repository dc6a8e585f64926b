"""The work behind each command, and the results folder that the stages fill."""
