"""From a skeleton to a network, and what such a network is expected to hold."""
