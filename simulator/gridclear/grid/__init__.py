"""The network and its physics. Knows no money."""
