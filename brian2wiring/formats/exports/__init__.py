"""SONATA circuits that NEST, BMTK and PyNN run."""
