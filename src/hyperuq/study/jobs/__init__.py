"""The jobs that solve and measure, and what keeps them safe."""
