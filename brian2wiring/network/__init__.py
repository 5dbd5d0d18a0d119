"""Plain data: neurons, their connections, gap junctions and stimulation. No file and no simulator."""
