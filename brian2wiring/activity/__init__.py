"""What a run has shown: measures of its spikes, traces of its variables, and pictures of both."""
