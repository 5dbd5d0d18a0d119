"""SONATA (Dai et al., "The SONATA data format for efficient description of large-scale network models")."""
