"""The SimPy processes of a run, their state and the plug-in hooks."""
