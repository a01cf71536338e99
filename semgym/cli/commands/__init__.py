"""One module for each command, whose ``run`` function is the command."""
